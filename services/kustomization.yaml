# kubectl apply -k services, once the image is where the nodes can pull it: docs/failover.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [kubernetes/nats.yaml, kubernetes/serve.yaml]
configMapGenerator:
  - name: nats
    files: [nats/nats.conf]
images:
  - name: streamhawkes
    newName: registry.example.com/streamhawkes
