/**
 * A real Kubernetes of one node. It lives in the namespaces that test/cluster/docker/with-engine.js makes, and takes
 * its images from that engine. Pods reach the lab at LAB_HOST, and tests reach pods and Services by their addresses.
 */
import { execa } from 'execa';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { openSync } from 'node:fs';
import { chmod, mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { CACHE, programOnPath } from '../../lab/binaries.js';
import { until } from '../../lab/until.js';
import { enginePath } from '../docker/engine.js';
import { startControlPlane } from './control-plane.js';
import { startClusterDns } from './dns.js';
import { startNode } from './node.js';

const VOLUMES = 3;

/** `images` are tags that the Docker engine holds. The default namespace admits only pods without privileges. */
export async function startKubernetes({ images }) {
  const folder = await mkdtemp(enginePath('kubernetes-'));
  const closers = [];
  const kubeconfig = join(folder, 'kubeconfig');
  const cluster = {
    folder,
    kubeconfig,
    /** Gives what it printed. */
    async kubectl(args, options) {
      const own = ['--kubeconfig', kubeconfig, '--cache-dir', join(folder, 'cache')];
      return (await execa(programOf('kubectl'), [...own, ...args], options)).stdout;
    },
    /** Reads a path under /api/v1/, at far less cost than kubectl. */
    get: async (path) => (await controlPlane)(path),
    apply: (...items) =>
      cluster.kubectl(['apply', '-f', '-'], { input: JSON.stringify({ apiVersion: 'v1', kind: 'List', items }) }),
    /** Writes a file of the cluster's, and gives its path. */
    async write(name, content) {
      await writeFile(join(folder, name), typeof content === 'string' ? content : JSON.stringify(content));
      return join(folder, name);
    },
    /** Runs a program until the cluster closes. It logs to NAME.log in the folder. */
    run(name, args) {
      const log = openSync(join(folder, `${name}.log`), 'a');
      const child = spawn(programOf(name), args, { stdio: ['ignore', log, log] });
      const ended = once(child, 'exit');
      const stop = () => (child.kill('SIGKILL'), ended);
      closers.push(stop);
      return stop;
    },
    onClose: (closer) => closers.push(closer),
    async close() {
      for (const closer of closers.splice(0).reverse()) await closer();
      await rm(folder, { recursive: true, force: true });
    },
  };
  const controlPlane = startControlPlane(cluster);
  try {
    const started = await Promise.allSettled([controlPlane, startNode(cluster, images, controlPlane)]);
    for (const { reason } of started) if (reason) throw reason;
    cluster.onClose(await startClusterDns(cluster.get));
    await addStorage(cluster);
    await cluster.kubectl(['label', 'namespace', 'default', 'pod-security.kubernetes.io/enforce=restricted']);
    await until(async () => (await cluster.get('nodes')).items.some(takesPods), {
      timeoutMs: 120_000,
      everyMs: 500,
      what: 'the node to take pods',
    });
    return cluster;
  } catch (error) {
    const { stdout: logs } = await execa('sh', ['-c', 'tail -n 8 *.log'], { cwd: folder, reject: false });
    await cluster.close();
    throw new Error(`Kubernetes did not start:\n${logs}`, { cause: error });
  }
}

export const isReady = ({ status }) => status.conditions?.some(({ type, status }) => type + status === 'ReadyTrue');

const takesPods = (node) => isReady(node) && !node.spec.taints?.length;

/** .ci/run installs Kubernetes' own programs in the cache. */
function programOf(name) {
  return name === 'containerd' ? programOnPath(name) : join(CACHE, 'kubernetes/bin', name);
}

/** A default storage class, with a few folders that wait for a claim. */
async function addStorage({ folder, apply }) {
  const volumes = [];
  for (let number = 1; number <= VOLUMES; number++) {
    const path = join(folder, `volume-${number}`);
    await mkdir(path);
    await chmod(path, 0o777);
    const spec = { capacity: { storage: '10Gi' }, accessModes: ['ReadWriteOnce'], storageClassName: 'standard' };
    const metadata = { name: `volume-${number}` };
    volumes.push({ apiVersion: 'v1', kind: 'PersistentVolume', metadata, spec: { ...spec, hostPath: { path } } });
  }
  await apply(...volumes, {
    apiVersion: 'storage.k8s.io/v1',
    kind: 'StorageClass',
    metadata: { name: 'standard', annotations: { 'storageclass.kubernetes.io/is-default-class': 'true' } },
    provisioner: 'kubernetes.io/no-provisioner',
  });
}
