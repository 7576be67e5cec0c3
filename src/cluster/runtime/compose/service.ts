/** A container is described once, by docker-compose.template.yml. The Compose file and the engine's API both follow from it. */
import { parse } from 'yaml';
import { formatEndpoint } from '../../../lib/net/endpoint.ts';
import { template } from '../../../lib/template.ts';
import type { Mount, ProcessSpec } from '../../render/process-spec.ts';

// JSON strings are YAML strings, and `$$` is how Compose spells `$`.
const quote = (value: unknown): string => JSON.stringify(value).replaceAll('$', '$$$$');
export const renderFile = template<object>('docker-compose.template.yml', { quote });

/** What the template is told of one container. */
export interface Service {
  name: string;
  image: string;
  command: string[];
  address?: string;
  mounts: Mount[];
  supervised?: boolean;
  ports?: string[];
  env?: Record<string, string>;
  tmpfs?: string[];
  init?: boolean;
  supervisor?: { group: string; settings: string; after: string[] };
}

/** A service as Compose reads it. These are all the keys that the template gives a supervised one. */
export interface Declaration {
  image: string;
  command: string[];
  user: string;
  restart: string;
  cap_drop: string[];
  security_opt: string[];
  stop_signal: string;
  logging: { driver: string; options: Record<string, string> };
  init?: boolean;
  labels: Record<string, string>;
  ports?: string[];
  tmpfs?: string[];
  environment?: Record<string, string>;
  sysctls: Record<string, string>;
  networks: { cluster: { ipv4_address?: string } };
  volumes: { source: string; target: string; read_only?: boolean }[];
}

export function serviceOf({ name, program, args, env, container }: ProcessSpec): Service {
  const { address, mounts = [], init, publishes, tmpfs } = container ?? {};
  const ports = publishes?.flatMap((each) =>
    (each.udp ? ['', '/udp'] : ['']).map((network) => `${formatEndpoint(each)}:${each.port}${network}`),
  );
  return { name, image: program, command: args, env, address, mounts, init, supervised: true, ports, tmpfs };
}

/** What Compose would read of this process in its file. */
export function declarationOf(spec: ProcessSpec, user: string): Declaration {
  const services = [{ ...serviceOf(spec), name: 'only' }];
  const file = renderFile({ project: '', user, network: { interface: '' }, services }).replaceAll('$$', () => '$');
  return (parse(file, { merge: true }) as { services: { only: Declaration } }).services.only;
}
