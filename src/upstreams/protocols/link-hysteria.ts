/** What both versions of Hysteria share: port hopping and bandwidth. */
import type { Hysteria } from '../upstream.ts';
import { refuse, type Fields } from './links/fields.ts';
import type { Query } from './links/syntax.ts';
import { tlsOf, tlsQuery } from './links/tls.ts';
import { checkedHost, checkedPort, nameOf } from './links/values.ts';

type Shared = Omit<Hysteria, 'protocol' | 'obfs'>;

const MBPS_PER_UNIT: Record<string, number> = { '': 1e-6, k: 1e-3, m: 1, g: 1e3, t: 1e6 };

export function hysteriaSettingsOf(fields: Fields): Shared {
  const host = checkedHost(fields.text('server'));
  const given = fields.text('port');
  const listed = given && /[,-]/.test(given) ? given : undefined;
  const ports = checkedPorts(listed ?? fields.text('mport', 'ports'));
  const single = listed || (ports && given === '0') ? undefined : given;
  return {
    name: nameOf(fields),
    host,
    port: checkedPort(single ?? ports?.split(/[,-]/, 1)[0] ?? '443'),
    ports,
    password: fields.exact('password', 'auth', 'authstr'),
    upMbps: bandwidth(fields, 'upmbps', 'up'),
    downMbps: bandwidth(fields, 'downmbps', 'down'),
    tls: tlsOf(fields),
  };
}

function checkedPorts(text: string | undefined): string | undefined {
  const ranges = text?.split(/[,/]/).map((range) => range.split(/[-:]/).map((port) => checkedPort(port.trim())));
  if (ranges?.some(([first = 0, last, more]) => more || (last && last < first)))
    refuse('a port range must be low-high');
  return ranges?.map((range) => range.join('-')).join(',');
}

/** Reads `50`, `50 Mbps` or `1 Gbps`. A capital B is bytes. */
function bandwidth(fields: Fields, ...names: [string, ...string[]]): number | undefined {
  const text = fields.text(...names);
  if (!text) return undefined;
  const [, amount, prefix = '', unit] = /^(\d{1,12}(?:\.\d+)?) ?([kmgt])?(?:(b)(?:ps)?)?$/i.exec(text) ?? [];
  if (!amount) return fields.ignore(names[0]);
  const scale = ((prefix || unit) && MBPS_PER_UNIT[prefix.toLowerCase()]) || 1;
  return Math.ceil(Number(amount) * scale * (unit === 'B' && !text.endsWith('PS') ? 8 : 1)) || undefined;
}

export function hysteriaQuery({ ports, upMbps, downMbps, tls }: Shared): Query {
  return { mport: ports, upmbps: upMbps, downmbps: downMbps, ...tlsQuery(tls, 'insecure', 'pinSHA256') };
}
