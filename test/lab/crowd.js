/** A vendor's bought proxies, SOCKS5 and HTTP, at the cost of a listening socket each. All run in the caller's process. */
import { connect, createServer } from 'node:net';
import { ignore, freePort, LAB_HOST, serve } from './sockets.js';

/** Proxy N has the number FIRST_NUMBER + N, beyond those of the lab's upstreams. */
const FIRST_NUMBER = 1000;
const PER_BLOCK = 250;

/** Where the proxy with this number connects from. */
function addressOf(number) {
  const index = number - FIRST_NUMBER - 1;
  return `127.2.${Math.floor(index / PER_BLOCK)}.${(index % PER_BLOCK) + 1}`;
}

/** The number of the proxy that connects from this address, if one does. */
export function crowdNumberOf(address) {
  const [, block, host] = /^127\.2\.(\d+)\.(\d+)$/.exec(address) ?? [];
  return block && FIRST_NUMBER + Number(block) * PER_BLOCK + Number(host);
}

/**
 * Countries and protocols go round. Each proxy sends every destination to this machine, and has:
 *   number, address               what the origin calls its carrier, and sees as its peer
 *   name, country, protocol, host, port, user, password, link
 *   connections, bytes            what it has been asked for, and has moved both ways
 *   kill(), hang(), heal()        refuse connections; take them and say nothing; work again
 */
export async function startCrowd({ size, countries = ['us', 'de', 'jp'], protocols = ['socks', 'http'], after = 0 }) {
  const proxies = [];
  for (let index = after; index < after + size; index++)
    proxies.push(
      await startProxy(
        FIRST_NUMBER + index + 1,
        countries[index % countries.length],
        protocols[index % protocols.length],
      ),
    );
  return {
    proxies,
    links: () => proxies.map(({ link }) => link),
    byNumber: (number) => proxies[number - FIRST_NUMBER - after - 1],
    close: () => Promise.all(proxies.map((proxy) => proxy.kill())),
  };
}

async function startProxy(number, country, protocol) {
  const [name, user, password] = [`${country.toUpperCase()} ${number}`, `user${number}`, `secret${number}`];
  let [server, isHung] = [undefined, false];
  const listen = async (port) => {
    const accept = (client) => {
      proxy.connections++;
      if (isHung) client.resume().once('end', () => client.destroy());
      else HANDSHAKES[protocol](client, proxy);
    };
    server = await serve(createServer({ allowHalfOpen: true, noDelay: true }, accept), { port });
  };
  const port = await freePort(LAB_HOST);
  const proxy = {
    ...{ number, address: addressOf(number), name, country, protocol, host: LAB_HOST, port, user, password },
    link: `${protocol === 'socks' ? 'socks5' : 'http'}://${user}:${password}@${LAB_HOST}:${port}#${encodeURIComponent(name)}`,
    connections: 0,
    bytes: 0,
    async kill() {
      const running = server;
      server = undefined;
      await running?.close();
    },
    hang() {
      isHung = true;
      for (const socket of server?.sockets ?? []) socket.emit('hang');
    },
    async heal() {
      isHung = false;
      if (!server) await listen(port);
    },
  };
  await listen(port);
  return proxy;
}

/** A client waits for each answer before it says more, so on loopback each step is one chunk. */
const HANDSHAKES = {
  socks(client, proxy) {
    client.once('data', (greeting) => {
      if (greeting[0] !== 5) return client.destroy();
      if (!greeting.subarray(2).includes(2)) return client.end(Buffer.from([5, 255]));
      client.write(Buffer.from([5, 2]));
      const logIn = (login) => {
        const [user, password] = [login.subarray(2, 2 + login[1]), login.subarray(3 + login[1])].map(String);
        if (user !== proxy.user || password !== proxy.password) return client.end(Buffer.from([1, 1]));
        client.write(Buffer.from([1, 0]));
        client.once('data', (request) => {
          const reply = (code) => Buffer.from([5, code, 0, 1, 0, 0, 0, 0, 0, 0]);
          if (request[1] !== 1) return client.end(reply(7));
          relay(client, proxy, request.readUInt16BE(request.length - 2), { ok: reply(0), failed: reply(5) });
        });
      };
      // v2ray 4 sends its login with the greeting.
      const early = greeting.subarray(2 + greeting[1]);
      if (early.length > 0) logIn(early);
      else client.once('data', logIn);
    });
  },
  http(client, proxy) {
    client.once('data', (chunk) => {
      const head = chunk.toString('latin1');
      const answer = (status) => `HTTP/1.1 ${status}\r\n\r\n`;
      const [, method, target] = /^([A-Z]+) (\S+) HTTP/.exec(head) ?? [];
      if (!method) return client.end(answer('400 Bad Request'));
      const login = /^proxy-authorization: *basic (\S+)/im.exec(head)?.[1];
      if (login !== btoa(`${proxy.user}:${proxy.password}`))
        return client.end(answer('407 Proxy Authentication Required'));
      const failed = answer('502 Bad Gateway');
      if (method === 'CONNECT')
        relay(client, proxy, Number(target.split(':').at(-1)), { ok: answer('200 OK'), failed });
      else relay(client, proxy, Number(new URL(target).port || 80), { first: chunk, failed });
    });
  },
};

function relay(client, proxy, port, { ok, failed, first }) {
  const site = connect({ host: '127.0.0.1', port, localAddress: proxy.address, allowHalfOpen: true, noDelay: true });
  const refuse = () => client.end(failed);
  client.pause().once('close', () => site.destroy());
  site.on('error', ignore).once('error', refuse);
  site.once('connect', () => {
    site.off('error', refuse).once('error', () => client.destroy());
    if (ok) client.write(ok);
    if (first) site.write(first);
    for (const side of [client, site]) side.on('data', ({ length }) => (proxy.bytes += length));
    client.pipe(site).pipe(client);
    client.once('hang', () => [client.unpipe(site), site.unpipe(client)]);
  });
}
