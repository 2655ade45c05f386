"""The messages of a move. All but the state itself go on one topic that every instance reads.

    command                 source                  target
    ask           ------->
                  <-------  offer
    expect        ------------------------------->  subscribes, and skips the symbols' ticks
                  <-------------------------------  ready
    cut           ------->  lets the symbols go     parks their ticks from here on
                            state  -------------->  takes the state, then the parked ticks
                  <-------------------------------  done

The broker puts `cut` at the same place among the ticks for both, so each tick has one owner.
Either may answer `refusal` instead. A source that refuses `cut` also sends `void`, on which the
target stops parking. A state that could pass the broker's packet limit goes as several `part`s.
"""

from typing import Any, Literal

from pydantic import BaseModel, Field

StepName = Literal[
    "ask", "offer", "expect", "ready", "cut", "state", "part", "done", "refusal", "void"
]

_PART_LENGTH = 60_000


class Step(BaseModel):
    protocol: Literal[1] = 1
    step: StepName
    move: str = Field(max_length=64)
    source: str = Field(pattern=r"^[\w.-]{1,64}$")
    target: str = Field(pattern=r"^[\w.-]{1,64}$")
    symbols: list[str] = Field(min_length=1)
    topics: list[str] = []
    config: dict[str, Any] = {}
    release: str = ""
    resumes: str = ""  # an earlier move of these symbols, whose state has been sent again
    reason: str = ""
    engine: str = ""  # a snapshot, in base 64
    gates: dict[str, Any] = {}
    part: tuple[int, int, str] | None = None  # which, of how many, and that piece of the state

    def pieces(self) -> list[bytes]:
        """The messages that carry this step."""
        whole = self.encode().decode()
        texts = [whole[at : at + _PART_LENGTH] for at in range(0, len(whole), _PART_LENGTH)]
        parts = (self.answer("part", part=(n, len(texts), text)) for n, text in enumerate(texts))
        return [part.encode() for part in parts] if len(texts) > 1 else [whole.encode()]

    def answer(self, step: StepName, **fields: Any) -> "Step":
        same = {name: getattr(self, name) for name in ("move", "source", "target", "symbols")}
        return Step(step=step, **(same | fields))

    def encode(self) -> bytes:
        return self.model_dump_json(exclude=self._empty_fields()).encode()

    def _empty_fields(self) -> set[str]:
        return {name for name, value in self if not value}
