# The two metrics of the type Pods need an adapter for custom metrics; see docs/deployment.md.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: faltung
  labels: {app.kubernetes.io/name: faltung}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: faltung}
  minReplicas: 3
  maxReplicas: 16
  metrics:
    # A replica of 2 cores can reserve 1.2. At two thirds of that, two of three replicas have room
    # for the third's streams.
    - type: Pods
      pods:
        metric: {name: faltung_real_time_reserved_cores}
        target: {type: AverageValue, averageValue: 800m}
    # This is the rate per second of faltung_late_chunks_total.
    - type: Pods
      pods:
        metric: {name: faltung_late_chunks}
        target: {type: AverageValue, averageValue: "10"}
    # Streams without real_time reserve nothing, so only the CPU in use shows them.
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 50}
  behavior:
    # Each replica that goes makes its streams resume.
    scaleDown:
      stabilizationWindowSeconds: 600
      policies:
        - {type: Pods, value: 1, periodSeconds: 120}
