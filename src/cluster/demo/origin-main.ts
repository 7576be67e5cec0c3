/** The demo's origin, as a process: `node origin-main.js HOST PORT`, where PORT is the first of the demo's ports. */
import { createSocket } from 'node:dgram';
import { createServer, type RequestListener } from 'node:http';
import { isIPv6 } from 'node:net';
import { DEMO_PORT_COUNT, DEMO_PROTOCOLS, demoName, listenAddress, originPort } from './layout.ts';

const MEGABYTE = Buffer.alloc(1_000_000);

function answerAs(server: string): RequestListener {
  return (request, response) => {
    if (request.url === '/generate_204') return void response.writeHead(204).end();
    if (request.url === '/megabyte') return void response.end(MEGABYTE);
    response.setHeader('content-type', 'text/plain');
    response.end(`exitpool demo: carried by ${server}. Nothing left this machine.\n`);
  };
}

function fail(message: string, status: number): never {
  console.error(message);
  process.exit(status);
}

const [host, portText] = process.argv.slice(2);
const firstPort = Number(portText);
if (!host || !Number.isInteger(firstPort) || firstPort < 1 || firstPort + DEMO_PORT_COUNT > 65536) {
  fail(`Usage: origin-main.js HOST PORT, where PORT is the first of ${DEMO_PORT_COUNT} ports`, 2);
}

const address = listenAddress(host);
const cannotListen = (error: Error): never => fail(`The demo's origin cannot listen: ${error.message}`, 1);
for (const protocol of DEMO_PROTOCOLS) {
  const port = originPort(firstPort, protocol);
  createServer(answerAs(demoName(protocol)))
    .on('error', cannotListen)
    .listen(port, address);
  const echo = createSocket(isIPv6(address) ? 'udp6' : 'udp4').on('error', cannotListen);
  // An echo that cannot be sent is a lost datagram like any other.
  echo.on('message', (datagram, sender) => echo.send(datagram, sender.port, sender.address, () => {}));
  echo.bind(port, address);
}

// As a container's first process, Node ignores a signal that has no handler.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(0));
