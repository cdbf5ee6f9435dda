apiVersion: v1
kind: Service
metadata:
  name: faltung
  labels: {app.kubernetes.io/name: faltung}
spec:
  selector: {app.kubernetes.io/name: faltung}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
# Resolves to the address of every ready replica, for HAProxy or gRPC's own round_robin.
apiVersion: v1
kind: Service
metadata:
  name: faltung-replicas
  labels: {app.kubernetes.io/name: faltung}
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: faltung}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
    - {name: http, port: 9464, targetPort: http}
