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
    # Two of three replicas can then take over the third's streams, and still keep time.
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
