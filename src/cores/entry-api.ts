import { REJECT } from '../routing/rule.ts';
import type { Layout } from '../topology/layout.ts';

const API = 'api';

/** The API has no login. Natively it is a socket in a private folder; in a container it answers the supervisor's address alone. */
export function apiParts(layout: Layout, slot: number): { settings: object; inbound: object; rules: object[] } {
  const api = layout.entryApi(slot);
  const isSocket = 'path' in api;
  const listen = isSocket ? { listen: api.path } : { listen: api.host, port: api.port };
  const fromApi = { inboundTag: [API] };
  return {
    settings: { tag: API, services: ['HandlerService', 'StatsService', 'LoggerService'] },
    inbound: {
      tag: API,
      protocol: 'dokodemo-door',
      ...listen,
      settings: { address: '127.0.0.1', network: isSocket ? 'unix' : 'tcp' },
    },
    rules: isSocket
      ? [{ ...fromApi, outboundTag: API }]
      : [
          { ...fromApi, source: [layout.hostOf('supervisor')], outboundTag: API },
          { ...fromApi, outboundTag: REJECT },
        ],
  };
}
