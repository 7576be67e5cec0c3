apiVersion: v1
kind: Secret
metadata:
  name: exitpool-redis
  labels:
    app.kubernetes.io/name: exitpool-redis
stringData:
  redis.conf: |
    requirepass redisPassword
    dir /data
    appendonly yes
    save ""
---
apiVersion: v1
kind: Service
metadata:
  name: exitpool-redis
  labels:
    app.kubernetes.io/name: exitpool-redis
spec:
  selector:
    app.kubernetes.io/name: exitpool-redis
  ports:
    - name: redis
      port: 6379
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: exitpool-redis
  labels:
    app.kubernetes.io/name: exitpool-redis
spec:
  serviceName: exitpool-redis
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: exitpool-redis
  template:
    metadata:
      labels:
        app.kubernetes.io/name: exitpool-redis
      annotations:
        # Redis reads its password only at a start.
        exitpool/store: '5218a4cb3b84'
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: redis
          image: 'redis:7.2.16-alpine'
          args:
            - redis-server
            - /etc/redis/redis.conf
          ports:
            - name: redis
              containerPort: 6379
          readinessProbe:
            tcpSocket:
              port: redis
            periodSeconds: 2
          resources:
            requests:
              cpu: 50m
              memory: 64Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop:
                - ALL
          volumeMounts:
            - name: config
              mountPath: /etc/redis
              readOnly: true
            - name: data
              mountPath: /data
      volumes:
        - name: config
          secret:
            secretName: exitpool-redis
            defaultMode: 288 # 0440
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes:
          - ReadWriteOnce
        resources:
          requests:
            storage: 1024Mi
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: exitpool-redis
  labels:
    app.kubernetes.io/name: exitpool-redis
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: exitpool-redis
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: exitpool
