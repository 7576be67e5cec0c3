import { once } from 'node:events';
import { connect, createSecureContext, createServer } from 'node:tls';
import { authority, issueCertificate, serve, tunnel } from '../../test/lab/index.js';
import { carrierOf } from '../../test/lab/origin.js';
import { ignore } from '../../test/lab/sockets.js';

/**
 * A TLS echo with one certificate for all names, which notes who carried each ClientHello that it answers.
 * `site.treat(host, carrier)` may give 'drop', 'reset', or a promise to wait for.
 */
export async function startTlsSite(lab) {
  const carriers = new Map();
  const secureContext = createSecureContext({ ca: (await authority()).ca });
  const site = {
    treat: ignore,
    /** Runs `use` after a handshake. Its `next(event, signal)` also fails when the socket ends. */
    async visit(socks, host, timeoutMs, use) {
      const signal = AbortSignal.timeout(timeoutMs);
      let socket = await tunnel(socks, { host, port }, { timeoutMs });
      try {
        socket = connect({ socket, servername: host, secureContext, checkServerIdentity: ignore });
        const ended = new Promise((_, reject) => socket.on('error', reject).once('end', reject).once('close', reject));
        const next = (event, limit = signal) => Promise.race([once(socket, event, { signal: limit }), ended]);
        await next('secureConnect');
        return await use({ socket, next, ended, carrier: carriers.get(host) });
      } finally {
        socket.destroy();
        carriers.delete(host);
      }
    },
  };
  async function SNICallback(host, done) {
    const carrier = carrierOf(this.remoteAddress);
    const how = await site.treat(host, carrier);
    if (how === 'reset') this.destroy();
    if (how) return;
    if (!carriers.has(host)) carriers.set(host, carrier);
    done();
  }
  const options = { ...(await issueCertificate(['site.test'])), SNICallback, noDelay: true };
  const echo = createServer(options, (socket) => socket.on('error', ignore).pipe(socket));
  const { port } = lab.own(await serve(echo, { host: '127.0.0.1' }));
  return site;
}
