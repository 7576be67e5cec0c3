/** Stands in for CoreDNS: the addresses of Services, and of the pods behind a headless one. */
import dnsPacket from 'dns-packet';
import { bindUdp } from '../../lab/sockets.js';

const NAME = /^(?:([\w-]+)\.)?([\w-]+)\.([\w-]+)\.svc\.cluster\.local$/;
const NO_SUCH_NAME = 3;
const SERVER_FAILURE = 2;

/** Gives the function that stops it. */
export async function startClusterDns(readApi) {
  const socket = await bindUdp({ port: 53 });
  let isOpen = true;
  socket.on('message', async (message, { port, address }) => {
    const { id, questions } = dnsPacket.decode(message);
    const [{ name, type }] = questions;
    const found = await addressesOf(name.toLowerCase(), readApi).catch(() => undefined);
    const flags = dnsPacket.RECURSION_AVAILABLE | (found ? (found.length > 0 ? 0 : NO_SUCH_NAME) : SERVER_FAILURE);
    const answers = type === 'A' ? found?.map((data) => ({ name, type, ttl: 5, data })) : [];
    if (isOpen) socket.send(dnsPacket.encode({ type: 'response', id, flags, questions, answers }), port, address);
  });
  return () => {
    isOpen = false;
    socket.close();
  };
}

async function addressesOf(name, readApi) {
  const [, pod, service, namespace] = NAME.exec(name) ?? [];
  if (!service) return [];
  const read = (kind) => readApi(`namespaces/${namespace}/${kind}/${service}`);
  const { clusterIP } = (await read('services')).spec ?? {};
  if (clusterIP !== 'None') return clusterIP && !pod ? [clusterIP] : [];
  const { subsets = [] } = await read('endpoints');
  return subsets
    .flatMap(({ addresses = [] }) => addresses)
    .flatMap(({ ip, hostname }) => (!pod || pod === hostname ? ip : []));
}
