# Needs a Secret "faltung" with the keys "tokens" and "store"; see docs/deployment.md. The
# autoscaler sets the number of replicas.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: faltung
  labels: {app.kubernetes.io/name: faltung}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: faltung}
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/name: faltung}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      # Above the pause before SIGTERM and FALTUNG_DRAIN_SECONDS together.
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      # These would add variables that begin with FALTUNG_, as the server's options do.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: faltung}
      containers:
        - name: faltung
          image: faltung:0.2.0
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: http, containerPort: 9464}
          env:
            - name: FALTUNG_STORE
              valueFrom:
                secretKeyRef: {name: faltung, key: store}
            - {name: FALTUNG_TOKEN_FILE, value: /run/faltung/tokens}
            - {name: FALTUNG_DRAIN_SECONDS, value: "30"}
            - {name: FALTUNG_LOG_FORMAT, value: json}
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {cpu: "2", memory: 4Gi}
          # Kubernetes' gRPC probes cannot use TLS.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 3
          lifecycle:
            # New calls still arrive until every node and balancer knows that the pod is leaving.
            preStop:
              exec:
                command: [sleep, "5"]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tokens, mountPath: /run/faltung, readOnly: true}
      volumes:
        - name: tokens
          secret:
            secretName: faltung
            defaultMode: 288  # 0440
            items:
              - {key: tokens, path: tokens}
