/** The cluster's one node: containerd, the kubelet and kube-proxy, kept from changing the machine. */
import { execa } from 'execa';
import { mkdir, readdir, readFile, rmdir } from 'node:fs/promises';
import { join } from 'node:path';
import { programOnPath } from '../../lab/binaries.js';
import { ignore, LAB_HOST } from '../../lab/sockets.js';
import { until } from '../../lab/until.js';

const NODE_NAME = 'lab';
const POD_RANGE = '10.244.0.0/24';
const BRIDGE = 'pods';
const SANDBOX_IMAGE = 'sandbox:lab';
const SOCKET = '/run/kubernetes/containerd.sock';
const CGROUPS = '/sys/fs/cgroup';

/** The kubelet writes these, and they are the whole machine's. */
const KERNEL_SETTINGS = [
  'vm/overcommit_memory',
  'vm/panic_on_oom',
  'kernel/panic',
  'kernel/panic_on_oops',
  'kernel/keys/root_maxkeys',
  'kernel/keys/root_maxbytes',
];

export const ctr = (args, options) => execa('ctr', ['--address', SOCKET, '--namespace', 'k8s.io', ...args], options);

export async function startNode(cluster, images, controlPlane) {
  await isolate(cluster);
  await startContainerd(cluster);
  await importImages(images);
  await controlPlane;
  const common = [`--kubeconfig=${cluster.kubeconfig}`, `--hostname-override=${NODE_NAME}`];
  const config = await cluster.write('kubelet.json', kubeletConfig(cluster.folder));
  cluster.run('kubelet', [...common, `--config=${config}`, `--node-ip=${LAB_HOST}`]);
  cluster.run('kube-proxy', [
    ...common,
    '--proxy-mode=nftables',
    `--cluster-cidr=${POD_RANGE}`,
    '--conntrack-max-per-core=0',
    '--conntrack-tcp-timeout-established=0',
    '--conntrack-tcp-timeout-close-wait=0',
  ]);
}

async function isolate({ write, onClose }) {
  const mount = async (...args) => {
    await execa('mount', args);
    onClose(() => execa('umount', ['--lazy', args.at(-1)]));
  };
  await execa('mount', ['--make-rshared', '/']);
  for (const path of ['/var/lib', '/var/log']) await mount('-t', 'tmpfs', 'tmpfs', path);
  for (const setting of KERNEL_SETTINGS) {
    const path = join('/proc/sys', setting);
    await mount('--bind', await write(setting.replaceAll('/', '.'), await readFile(path, 'utf8')), path);
  }
  // A packet for a Service needs some route before its address is rewritten. This one leads nowhere.
  await execa(programOnPath('ip'), ['route', 'replace', 'default', 'dev', 'lab']);
  // Docker has the namespace drop what it would forward.
  await execa(programOnPath('iptables'), ['--policy', 'FORWARD', 'ACCEPT']);
}

async function startContainerd({ folder, write, run, onClose }) {
  await mkdir(join(folder, 'cni'));
  const ipam = { type: 'host-local', subnet: POD_RANGE, routes: [{ dst: '0.0.0.0/0' }] };
  const bridge = { type: 'bridge', bridge: BRIDGE, isGateway: true, hairpinMode: true, ipam };
  await write('cni/pods.conflist', { cniVersion: '1.0.0', name: 'pods', plugins: [bridge] });
  const config = `
    version = 2
    root = "${folder}/containerd"
    state = "/run/kubernetes/containerd"
    disabled_plugins = ["io.containerd.internal.v1.opt"]
    grpc.address = "${SOCKET}"
    [plugins."io.containerd.grpc.v1.cri"]
    sandbox_image = "${SANDBOX_IMAGE}"
    restrict_oom_score_adj = true
    cni.bin_dir = "/usr/lib/cni"
    cni.conf_dir = "${folder}/cni"`;
  run('containerd', ['--config', await write('containerd.toml', config)]);
  await until(() => ctr(['version']), { everyMs: 200, what: 'containerd' });
  onClose(removeContainers);
}

async function importImages(images) {
  const input = 'FROM redis:7.2.16-alpine\nENTRYPOINT ["sleep", "100000"]\nCMD []';
  await execa('docker', ['build', '--network=none', '--tag', SANDBOX_IMAGE, '-'], { input });
  const save = execa('docker', ['save', SANDBOX_IMAGE, ...images], { buffer: { stdout: false } });
  await Promise.all([save, ctr(['images', 'import', '-'], { input: save.stdout })]);
}

/** Their cgroups would outlast the namespaces, and their addresses would be in the way of the next cluster's. */
async function removeContainers() {
  const { stdout: tasks } = await ctr(['tasks', 'list', '--quiet'], { lines: true });
  await Promise.all(tasks.map((id) => ctr(['tasks', 'delete', '--force', id], { reject: false })));
  await execa(programOnPath('ip'), ['link', 'delete', BRIDGE], { reject: false });
  // This fails, as it should, while another cluster has containers.
  for (const name of ['', ...(await readdir(CGROUPS))]) await rmdir(join(CGROUPS, name, 'k8s.io')).catch(ignore);
}

function kubeletConfig(folder) {
  return {
    apiVersion: 'kubelet.config.k8s.io/v1beta1',
    kind: 'KubeletConfiguration',
    containerRuntimeEndpoint: `unix://${SOCKET}`,
    authentication: { anonymous: { enabled: true }, webhook: { enabled: false } },
    authorization: { mode: 'AlwaysAllow' },
    clusterDNS: [LAB_HOST],
    clusterDomain: 'cluster.local',
    resolvConf: '',
    volumePluginDir: join(folder, 'plugins'),
    cgroupsPerQOS: false,
    enforceNodeAllocatable: [],
    failCgroupV1: false,
    failSwapOn: false,
    evictionHard: {},
    imageGCHighThresholdPercent: 100,
    featureGates: { KubeletInUserNamespace: true },
  };
}
