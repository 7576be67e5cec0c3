import type { FastifyInstance } from 'fastify';
import { readPublicHost } from '../../config/profile/sections/share.ts';
import { formatEndpoint, isWildcard } from '../../lib/net/endpoint.ts';
import type { Supervisor } from '../../supervisor/supervisor.ts';

/** A system's proxy setting can send no login, so this stands outside the admin routes. It tells only the HTTP port. */
export function servePac(app: FastifyInstance, supervisor: Supervisor): void {
  app.get('/proxy.pac', { config: { open: true } }, ({ hostname }, reply) => {
    const { host, port } = supervisor.state.setup.config.listen.http;
    // The name by which the device has reached this machine is the one that it can use.
    const seenAs = isWildcard(host) ? (readPublicHost(hostname) ?? supervisor.layout.machine ?? '127.0.0.1') : host;
    return reply.type('application/x-ns-proxy-autoconfig').send(scriptFor(formatEndpoint({ host: seenAs, port })));
  });
}

/** The rules are the gateway's to apply. With no DIRECT after the proxy, nothing slips past it while it is away. */
function scriptFor(proxy: string): string {
  return `function FindProxyForURL(url, host) {
  if (/^(localhost|127(\\.\\d+){3}|\\[?::1\\]?)$/.test(host)) return "DIRECT";
  return ${JSON.stringify(`PROXY ${proxy}`)};
}
`;
}
