apiVersion: apps/v1
kind: Deployment
metadata:
  name: exitpool
  labels:
    app.kubernetes.io/name: exitpool
spec:
  replicas: 3
  strategy:
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: exitpool
  template:
    metadata:
      labels:
        app.kubernetes.io/name: exitpool
      annotations:
        # A running pod cannot move to another store, so a new one makes a rollout.
        exitpool/store: '5218a4cb3b84'
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 150
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: exitpool
          matchLabelKeys:
            - pod-template-hash
      containers:
        - name: exitpool
          image: 'exitpool:VERSION'
          env:
            - name: POD_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
            - name: NODE_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.hostIP
          # The proxy ports are not listed, so that a new one needs no rollout.
          ports:
            - name: admin
              containerPort: 8080
          startupProbe:
            httpGet:
              path: /healthz
              port: admin
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 300
          # A restart cuts connections that go on without the supervisor, so it waits for a minute.
          livenessProbe:
            httpGet:
              path: /healthz
              port: admin
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet:
              path: /readyz
              port: admin
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 3
          resources:
            requests:
              cpu: 250m
              memory: 256Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop:
                - ALL
          volumeMounts:
            - name: profile
              mountPath: /etc/exitpool
              readOnly: true
            - name: data
              mountPath: /data
      volumes:
        - name: profile
          secret:
            secretName: exitpool
            defaultMode: 288 # 0440
        - name: data
          emptyDir: {}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: exitpool
  labels:
    app.kubernetes.io/name: exitpool
spec:
  maxUnavailable: 1
  # Dead upstreams must not hold up a node's maintenance.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: exitpool
