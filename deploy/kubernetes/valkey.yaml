# One server with no disk is enough: while it is away the resolvers work alone.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sotto-valkey
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: sotto-valkey}
  strategy: {type: Recreate} # two at once would split the fleet, and its flushes
  template:
    metadata:
      labels: {app.kubernetes.io/name: sotto-valkey}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: valkey
          image: docker.io/valkey/valkey:8
          command: [valkey-server, --save, "", --maxmemory, 512mb, --maxmemory-policy, allkeys-lru, --requirepass, $(PASSWORD)]
          env:
            - name: PASSWORD
              valueFrom:
                secretKeyRef: {name: sotto-fleet, key: password}
          ports:
            - {name: valkey, containerPort: 6379}
          readinessProbe:
            tcpSocket: {port: valkey}
          resources:
            requests: {cpu: 250m, memory: 640Mi}
            limits: {memory: 768Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: v1
kind: Service
metadata:
  name: sotto-valkey
spec:
  ipFamilyPolicy: PreferDualStack
  selector: {app.kubernetes.io/name: sotto-valkey}
  ports:
    - {name: valkey, port: 6379, targetPort: valkey}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: sotto-valkey
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: sotto-valkey}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: sotto}
      ports:
        - {port: valkey}
