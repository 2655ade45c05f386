# Instances are alike and have no volume. Add STREAMHAWKES_BROKER to take ticks over MQTT too.
apiVersion: apps/v1
kind: Deployment
metadata: { name: streamhawkes }
spec:
  replicas: 3
  # An instance with other settings is refused while the old ones run. Ticks wait meanwhile.
  strategy: { type: Recreate }
  selector: { matchLabels: { app: streamhawkes } }
  template:
    metadata:
      labels: { app: streamhawkes }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9108" }
    spec:
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: { matchLabels: { app: streamhawkes } }
      containers:
        - name: serve
          image: streamhawkes
          env:
            - name: STREAMHAWKES_CLUSTER
              value: nats://nats-0.nats,nats://nats-1.nats,nats://nats-2.nats
            - { name: STREAMHAWKES_STATE_DIR, value: "" }
            - { name: STREAMHAWKES_NAME, valueFrom: { fieldRef: { fieldPath: metadata.name } } }
          ports: [{ name: http, containerPort: 9108 }]
          resources: { requests: { cpu: "2", memory: 2Gi } }
          securityContext: { runAsNonRoot: true, allowPrivilegeEscalation: false }
          readinessProbe: { httpGet: { path: /readyz, port: http } }
          livenessProbe: { httpGet: { path: /healthz, port: http }, initialDelaySeconds: 60, timeoutSeconds: 5 }
---
apiVersion: v1
kind: Service
metadata: { name: streamhawkes }
spec:
  selector: { app: streamhawkes }
  ports: [{ name: http, port: 9108 }]
