# The web gateway. Needs the key "ticket-key" in the Secret "faltung"; see docs/deployment.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: faltung-web
  labels: {app.kubernetes.io/name: faltung-web}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: faltung-web}
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/name: faltung-web}
    spec:
      # Above the pause before SIGTERM and --drain-seconds together.
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: web
          image: faltung:0.2.0
          command: [faltung-web, --server=faltung:50051, --ticket-key-file=/run/faltung/ticket-key]
          ports:
            - {name: http, containerPort: 8080}
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 3
          # /healthz fails while the servers are away, which no restart of the gateway would mend.
          livenessProbe:
            tcpSocket: {port: http}
          lifecycle:
            preStop:
              exec:
                command: [sleep, "5"]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: ticket-key, mountPath: /run/faltung, readOnly: true}
            - {name: jobs, mountPath: /tmp}
      volumes:
        - name: jobs
          emptyDir: {}
        - name: ticket-key
          secret:
            secretName: faltung
            defaultMode: 288  # 0440
            items:
              - {key: ticket-key, path: ticket-key}
---
apiVersion: v1
kind: Service
metadata:
  name: faltung-web
  labels: {app.kubernetes.io/name: faltung-web}
spec:
  selector: {app.kubernetes.io/name: faltung-web}
  ports:
    - {name: http, port: 80, targetPort: http}
