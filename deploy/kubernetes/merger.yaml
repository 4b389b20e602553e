apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: topsets-merger
spec:
  replicas: 1
  serviceName: topsets
  selector:
    matchLabels:
      app.kubernetes.io/name: topsets
      app.kubernetes.io/component: merger
  template:
    metadata:
      labels:
        app.kubernetes.io/name: topsets
        app.kubernetes.io/component: merger
    spec:
      terminationGracePeriodSeconds: 15
      automountServiceAccountToken: false
      # Service links would set variables that start with TOPSETS_.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: merger
          image: topsets:0.1.0
          args:
            - merge
            - kafka://kafka:9092/topsets-samples
            - --state=/var/lib/topsets
            # The history takes up to 2 GiB of the volume.
            - --history=/var/lib/topsets/history
            - --publish=kafka://kafka:9092/topsets
            - --alerts=kafka://kafka:9092/topsets-alerts
            - --config=/etc/topsets/topsets.toml
          envFrom:
            - secretRef: { name: topsets-kafka, optional: true }
          ports:
            - { name: http, containerPort: 9464 }
          livenessProbe:
            httpGet: { path: /healthz, port: http }
          readinessProbe:
            httpGet: { path: /readyz, port: http }
          resources:
            requests: { cpu: "1", memory: 2Gi }
            # Three times max-memory, because a checkpoint takes two copies, and 512 MiB for the rest.
            limits: { memory: 5Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/topsets, readOnly: true }
            - { name: state, mountPath: /var/lib/topsets }
      volumes:
        - name: config
          configMap: { name: topsets }
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 5Gi }
