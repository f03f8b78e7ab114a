apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tcpa
  labels:
    app.kubernetes.io/name: tcpa
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow # a broken worker must not block a node's drain
  selector:
    matchLabels:
      app.kubernetes.io/name: tcpa
