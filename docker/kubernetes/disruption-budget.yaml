apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: faltung
  labels: {app.kubernetes.io/name: faltung}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: faltung}
