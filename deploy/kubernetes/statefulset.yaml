apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: tcpa
  labels:
    app.kubernetes.io/name: tcpa
spec:
  serviceName: tcpa-workers
  replicas: 2
  podManagementPolicy: Parallel # updates still go one at a time
  minReadySeconds: 15
  selector:
    matchLabels:
      app.kubernetes.io/name: tcpa
  template:
    metadata:
      labels:
        app.kubernetes.io/name: tcpa
    spec:
      automountServiceAccountToken: false
      # Otherwise a service named tcpa-http would set TCPA_HTTP_PORT, to tcp://ADDRESS.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 70 # preStop, and the 50 s that a worker allows its last checkpoint
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: tcpa
      containers:
        - name: worker
          image: tcpa
          args: [run, --config=/etc/tcpa/config/tcpa.toml]
          env:
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: POD_NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            - name: TCPA_ADVERTISED_URL
              value: http://$(POD_NAME).tcpa-workers.$(POD_NAMESPACE).svc:8066
          ports:
            - {name: http, containerPort: 8066}
          # /healthz passes during a restore that advances, however long it takes; /readyz does not.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 90
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 10
            failureThreshold: 3
          lifecycle:
            preStop:
              exec:
                command: [sleep, "5"] # until the service has stopped sending requests
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/tcpa}
            - {name: tmp, mountPath: /tmp}
            - {name: config, mountPath: /etc/tcpa/config, readOnly: true}
            - {name: secrets, mountPath: /etc/tcpa/secrets, readOnly: true}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
        - name: config
          configMap: {name: tcpa}
        - name: secrets
          secret: {secretName: tcpa, defaultMode: 288} # 0440
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
