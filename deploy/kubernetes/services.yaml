# Gives each worker the name that it advertises to the others.
apiVersion: v1
kind: Service
metadata:
  name: tcpa-workers
  labels:
    app.kubernetes.io/name: tcpa
spec:
  clusterIP: None
  # A worker that is restoring one partition is not ready, but still answers for its others.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: tcpa
  ports:
    - {name: http, port: 8066, targetPort: http}
---
# For clients: any ready worker.
apiVersion: v1
kind: Service
metadata:
  name: tcpa
  labels:
    app.kubernetes.io/name: tcpa
spec:
  selector:
    app.kubernetes.io/name: tcpa
  ports:
    - {name: http, port: 8066, targetPort: http}
