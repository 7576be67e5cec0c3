import type { Endpoint, SocketAddress } from '../../lib/net/endpoint.ts';
import type { Secret } from '../../lib/secret.ts';
import type { Json } from '../protocols/outbounds/server.ts';
import type { CoreBuild } from './core.ts';

/** A plain VLESS listener, which takes TCP and UDP in one stream. Routing rules know a client by its `name`. */
export function vlessInbound(core: CoreBuild, listen: Endpoint, clients: { id: Secret; name?: string }[]): Json {
  if (core.name === 'sing-box') {
    const users = clients.map(({ id, name }) => ({ uuid: id.reveal(), name }));
    return { tag: 'traffic', type: 'vless', listen: listen.host, listen_port: listen.port, users };
  }
  const settings = { clients: clients.map(({ id, name }) => ({ id: id.reveal(), email: name })), decryption: 'none' };
  return { tag: 'traffic', protocol: 'vless', listen: listen.host, port: listen.port, settings };
}

/** A listener that sends every connection on to one target. */
export function fixedInbound(core: CoreBuild, tag: string, listen: Endpoint, target: Endpoint): Json {
  if (core.name === 'sing-box') {
    const override = { override_address: target.host, override_port: target.port };
    return { tag, type: 'direct', listen: listen.host, listen_port: listen.port, network: 'tcp', ...override };
  }
  const settings = { address: target.host, port: target.port, network: 'tcp' };
  return { tag, protocol: 'dokodemo-door', listen: listen.host, port: listen.port, settings };
}

export const API_TAG = 'api';

/** Where v2ray or Xray takes gRPC calls. */
export function apiInbound(listen: SocketAddress): Json {
  const isSocket = 'path' in listen;
  return {
    tag: API_TAG,
    protocol: 'dokodemo-door',
    ...(isSocket ? { listen: listen.path } : { listen: listen.host, port: listen.port }),
    // The target goes unused, but on a Unix socket Xray needs all of it.
    settings: { address: '127.0.0.1', port: 1, network: isSocket ? 'unix' : 'tcp' },
  };
}
