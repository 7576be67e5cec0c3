import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { Agent, fetch } from 'undici';
import { LAB_HOST } from '../../lab/sockets.js';
import { until } from '../../lab/until.js';

const SERVER = `https://${LAB_HOST}:6443`;
const ETCD = 'http://127.0.0.1:2379';
const SERVICE_RANGE = '10.96.0.0/16';

/** Starts etcd, the API server, the controllers and the scheduler. Gives a function that reads under /api/v1/. */
export async function startControlPlane({ folder, kubeconfig, write, run }) {
  const token = randomUUID();
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const key = await write('accounts.key', privateKey.export({ type: 'pkcs1', format: 'pem' }));
  await write('kubeconfig', {
    apiVersion: 'v1',
    kind: 'Config',
    clusters: [{ name: 'lab', cluster: { server: SERVER, 'insecure-skip-tls-verify': true } }],
    users: [{ name: 'lab', user: { token } }],
    contexts: [{ name: 'lab', context: { cluster: 'lab', user: 'lab' } }],
    'current-context': 'lab',
  });
  run('etcd', [`--data-dir=${join(folder, 'etcd')}`, '--unsafe-no-fsync']);
  run('kube-apiserver', [
    `--etcd-servers=${ETCD}`,
    `--advertise-address=${LAB_HOST}`,
    `--cert-dir=${join(folder, 'certificates')}`,
    `--token-auth-file=${await write('tokens.csv', `${token},lab,lab,system:masters\n`)}`,
    `--service-cluster-ip-range=${SERVICE_RANGE}`,
    `--service-account-issuer=${SERVER}`,
    `--service-account-key-file=${key}`,
    `--service-account-signing-key-file=${key}`,
    '--disable-admission-plugins=ServiceAccount',
    '--kubelet-preferred-address-types=InternalIP',
  ]);
  const dispatcher = new Agent({ connect: { rejectUnauthorized: false } });
  const read = (path) => fetch(SERVER + path, { dispatcher, headers: { authorization: `Bearer ${token}` } });
  await until(async () => (await read('/readyz')).ok, { timeoutMs: 120_000, everyMs: 250, what: 'the API server' });
  for (const name of ['kube-controller-manager', 'kube-scheduler'])
    run(name, [
      `--kubeconfig=${kubeconfig}`,
      '--leader-elect=false',
      '--secure-port=0',
      ...(name === 'kube-scheduler' ? [] : [`--flex-volume-plugin-dir=${join(folder, 'plugins')}`]),
    ]);
  return async (path) => (await read(`/api/v1/${path}`)).json();
}
