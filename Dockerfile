FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/streamhawkes
RUN /opt/streamhawkes/bin/pip install --no-cache-dir --constraint /source/constraints.txt "/source[broker,cluster]"

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --create-home streamhawkes
RUN install -d -o streamhawkes -g streamhawkes /state /var/cache/numba
COPY --from=build /opt/streamhawkes /opt/streamhawkes
ENV PATH=/opt/streamhawkes/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/numba \
    STREAMHAWKES_STATE_DIR=/state \
    STREAMHAWKES_METRICS_HOST=0.0.0.0 \
    STREAMHAWKES_METRICS_PORT=9108
USER 10001
WORKDIR /state

# Compiled code is specific to the processor. The cache stays writable, so that a container on
# another kind compiles once and not at every restart.
RUN python -c "from streamhawkes.live.refit.warm_up import warm_up; warm_up()"

VOLUME /state
EXPOSE 9108
HEALTHCHECK --interval=10s --start-period=5m \
    CMD python -c "import os, urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:%s/readyz' % os.environ['STREAMHAWKES_METRICS_PORT'], timeout=5)"
ENTRYPOINT ["streamhawkes"]
CMD ["serve"]
