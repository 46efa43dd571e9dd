# A cluster that audits nothing yet, on a node in a user namespace. hack/node.sh fills in the words in capitals.
apiVersion: kubeadm.k8s.io/v1beta4
kind: InitConfiguration
localAPIEndpoint: {advertiseAddress: NODE_ADDRESS}
nodeRegistration: {imagePullPolicy: Never, taints: [], ignorePreflightErrors: [all], kubeletExtraArgs: [{name: node-ip, value: NODE_ADDRESS}]}
---
apiVersion: kubeadm.k8s.io/v1beta4
kind: ClusterConfiguration
kubernetesVersion: KUBERNETES_VERSION
networking: {podSubnet: 10.244.0.0/24}
etcd: {external: {endpoints: ["http://127.0.0.1:2379"]}}
# The default folder is under /usr, which the node cannot write.
controllerManager: {extraArgs: [{name: flex-volume-plugin-dir, value: /var/lib/flex}]}
apiServer:
  extraArgs: [{name: admission-control-config-file, value: /etc/kubernetes/admission/admission.yaml}]
  extraVolumes: [{name: admission, hostPath: /etc/kubernetes/admission, mountPath: /etc/kubernetes/admission, readOnly: true}]
---
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
featureGates: {KubeletInUserNamespace: true}
cgroupDriver: cgroupfs
cgroupsPerQOS: false
# kubeadm drops an empty list.
enforceNodeAllocatable: [none]
failSwapOn: false
volumePluginDir: /var/lib/flex
imageGCHighThresholdPercent: 100
evictionHard: {memory.available: "0%", nodefs.available: "0%", nodefs.inodesFree: "0%", imagefs.available: "0%"}
---
apiVersion: kubeproxy.config.k8s.io/v1alpha1
kind: KubeProxyConfiguration
mode: nftables
conntrack: {maxPerCore: 0, tcpEstablishedTimeout: 0s, tcpCloseWaitTimeout: 0s}
