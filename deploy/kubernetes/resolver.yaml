apiVersion: apps/v1
kind: Deployment
metadata:
  name: sotto
spec:
  replicas: 3
  selector:
    matchLabels: {app.kubernetes.io/name: sotto}
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/name: sotto}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8053"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30 # drain-delay, and time to stop
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: sotto}
      containers:
        - name: sotto
          image: sotto
          args: [serve, --config, /etc/sotto/sotto.yaml]
          ports:
            - {name: dns-udp, containerPort: 5300, protocol: UDP}
            - {name: dns-tcp, containerPort: 5300}
            - {name: dns-tls, containerPort: 8530}
            - {name: admin, containerPort: 8053}
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
            failureThreshold: 2
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 768Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: # none has a subPath, which would never be updated
            - {name: settings, mountPath: /etc/sotto, readOnly: true}
            - {name: fleet, mountPath: /run/sotto/fleet, readOnly: true}
            - {name: tls, mountPath: /run/sotto/tls, readOnly: true}
            - {name: state, mountPath: /var/lib/sotto}
      volumes:
        - {name: settings, configMap: {name: sotto}}
        - {name: fleet, secret: {secretName: sotto-fleet, defaultMode: 0440}}
        - {name: tls, secret: {secretName: sotto-tls, defaultMode: 0440, optional: true}}
        - {name: state, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: sotto
spec:
  ipFamilyPolicy: PreferDualStack
  selector: {app.kubernetes.io/name: sotto}
  ports:
    - {name: dns-udp, port: 53, targetPort: dns-udp, protocol: UDP}
    - {name: dns-tcp, port: 53, targetPort: dns-tcp}
    - {name: dns-tls, port: 853, targetPort: dns-tls}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: sotto
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: sotto}
