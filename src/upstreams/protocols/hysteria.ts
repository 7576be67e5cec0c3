/** Both versions of Hysteria, which share port hopping and bandwidth. */
import { refuse } from '../../lib/errors.ts';
import type { CoreBuild } from '../cores/core.ts';
import type { Hysteria, Hysteria2 } from '../upstream.ts';
import { fieldText, section, type Fields } from './links/fields.ts';
import { finalmaskOf, masksOf } from './links/finalmask.ts';
import { readPasswordLink, writeLink, type Query } from './links/syntax.ts';
import { tlsOf, tlsQuery } from './links/tls.ts';
import { checkedHost, checkedPort, nameOf } from './links/values.ts';
import { maskNeeds } from './outbounds/masks.ts';
import { singBoxServer, type Json } from './outbounds/server.ts';
import { must, NO_CORE, SING_BOX_QUIC } from './outbounds/support.ts';
import { singBoxTls, tlsNeeds, v2rayTls } from './outbounds/tls.ts';
import type { ProtocolSpec } from './spec.ts';

type Shared = Omit<Hysteria, 'protocol' | 'obfs'>;

const MBPS_PER_UNIT: Record<string, number> = { '': 1e-6, k: 1e-3, m: 1, g: 1e3, t: 1e6 };
/** Hysteria 1 cannot start without a stated bandwidth. These are modest, since it sends at that rate whatever is lost. */
const DEFAULT_MBPS = { up: 10, down: 50 };
const HOP_SECONDS = 30;
const SALAMANDER = 'salamander';

export const hysteria: ProtocolSpec<Hysteria> = {
  schemes: ['hysteria', 'hy'],
  read: readPasswordLink,
  build(fields) {
    if ((fields.word('protocol') ?? 'udp') !== 'udp') refuse('no core runs hysteria over anything but plain UDP');
    // Links name the only method, xplus, in `obfs`. Configs put the password there.
    const obfs = fields.exact('obfs');
    const password = fields.exact('obfsparam') ?? (obfs === 'xplus' || obfs === 'none' ? undefined : obfs);
    return { protocol: 'hysteria', ...hysteriaSettingsOf(fields), obfs: password ? { password } : undefined };
  },
  write(upstream) {
    const { password, obfs } = upstream;
    const { sni, ...query } = hysteriaQuery(upstream);
    return writeLink('hysteria', [], upstream, {
      auth: password,
      peer: sni,
      obfs: obfs && 'xplus',
      obfsParam: obfs?.password,
      ...query,
    });
  },
  needs: (upstream) => [must('hysteria', SING_BOX_QUIC), ...tlsNeeds(upstream)],
  carriesUdp: () => true,
  singBox: (upstream, core) => ({
    ...singBoxCommon(upstream, core),
    auth_str: upstream.password,
    obfs: upstream.obfs?.password,
    up_mbps: Math.ceil(upstream.upMbps || DEFAULT_MBPS.up),
    down_mbps: Math.ceil(upstream.downMbps || DEFAULT_MBPS.down),
  }),
};

export const hysteria2: ProtocolSpec<Hysteria2> = {
  schemes: ['hysteria2', 'hy2'],
  read: readPasswordLink,
  build(fields) {
    const password = fields.exact('obfspassword', 'obfsparam');
    const type = fields.text('obfs')?.toLowerCase() ?? (password ? 'salamander' : 'none');
    const obfs = type === 'none' ? undefined : { type, password: password ?? refuse('the obfs password is missing') };
    const finalmask = finalmaskOf(fields);
    addQuicParams(section(finalmask.quicParams), fields);
    return { protocol: 'hysteria2', ...hysteriaSettingsOf(fields), ...disguiseOf(obfs, finalmask, fields) };
  },
  write: (upstream) =>
    writeLink('hysteria2', [upstream.password], upstream, {
      obfs: upstream.obfs?.type,
      'obfs-password': upstream.obfs?.password,
      fm: upstream.masks && JSON.stringify({ udp: upstream.masks }),
      ...hysteriaQuery(upstream),
    }),
  needs(upstream) {
    const obfs = upstream.obfs?.type ?? SALAMANDER;
    return [
      must('hysteria2', { ...SING_BOX_QUIC, xray: '26.3.27' }),
      ...(obfs === SALAMANDER ? [] : [must(`the obfuscation ${obfs}`, NO_CORE)]),
      ...maskNeeds(upstream.masks, 'udp'),
      ...tlsNeeds(upstream),
    ];
  },
  carriesUdp: () => true,
  v2ray(upstream, core) {
    const { host: address, port, password, obfs, masks, ports, upMbps, downMbps, tls } = upstream;
    return {
      protocol: 'hysteria',
      settings: { version: 2, address, port },
      streamSettings: {
        network: 'hysteria',
        hysteriaSettings: { version: 2, auth: password },
        finalmask: {
          udp: masks ?? (obfs && [{ type: SALAMANDER, settings: { password: obfs.password } }]),
          quicParams: {
            // Xray panics without an interval.
            udpHop: ports && { ports, interval: HOP_SECONDS },
            brutalUp: upMbps ? `${upMbps} mbps` : undefined,
            brutalDown: downMbps ? `${downMbps} mbps` : undefined,
          },
        },
        ...v2rayTls({ ...upstream, tls: { ...tls, alpn: tls.alpn ?? ['h3'] } }, core),
      },
    };
  },
  singBox: (upstream, core) => ({
    ...singBoxCommon(upstream, core),
    password: upstream.password,
    obfs: upstream.obfs && { type: SALAMANDER, password: upstream.obfs.password },
    up_mbps: upstream.upMbps && Math.ceil(upstream.upMbps),
    down_mbps: upstream.downMbps && Math.ceil(upstream.downMbps),
  }),
};

/** A finalmask of salamander alone is the usual obfuscation, which sing-box can run too. */
function disguiseOf(obfs: Hysteria2['obfs'], finalmask: Json, fields: Fields): Pick<Hysteria2, 'obfs' | 'masks'> {
  const masks = masksOf(finalmask, 'udp', fields);
  const { password, ...more } = masks[0]?.settings ?? {};
  const isUsual = masks.length === 1 && masks[0]?.type === SALAMANDER && !Object.values(more).some(Boolean);
  if (!isUsual) {
    // Some panels list only what the link's own parameters cannot say.
    const isListed = masks.some(({ type }) => type === SALAMANDER);
    const own = obfs && !isListed ? [{ type: SALAMANDER, settings: { password: obfs.password } }] : [];
    return { obfs, masks: masks.length > 0 ? [...own, ...masks] : undefined };
  }
  if (!obfs) fields.keepOutOfId('obfs');
  obfs ??= { type: SALAMANDER, password: fieldText(password) || refuse('the obfs password is missing') };
  return { obfs, masks: undefined };
}

function addQuicParams({ udpHop, brutalUp, brutalDown, ...tuning }: Json, fields: Fields): void {
  if (!fields.text('ports') && !/[,-]/.test(fields.text('port') ?? ''))
    fields.setOutsideId('mport', fieldText(section(udpHop).ports), 'ports');
  for (const [way, rate] of Object.entries({ up: brutalUp, down: brutalDown })) {
    // To Xray, a bare number is bits per second.
    const text = fieldText(rate)?.replace(/^[\d.]+$/, '$& bps');
    if (!fields.text(`${way}mbps`)) fields.setOutsideId(way, text, `${way}Mbps`);
  }
  for (const key of Object.keys(tuning)) if (tuning[key]) fields.ignore(`finalmask.quicParams.${key.slice(0, 64)}`);
}

function hysteriaSettingsOf(fields: Fields): Shared {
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

function hysteriaQuery({ ports, upMbps, downMbps, tls }: Shared): Query {
  return { mport: ports, upmbps: upMbps, downmbps: downMbps, ...tlsQuery(tls, 'insecure', 'pinSHA256') };
}

function singBoxCommon(upstream: Hysteria | Hysteria2, core: CoreBuild): Json {
  const ranges = upstream.ports?.split(',').map((range) => range.split('-'));
  return {
    ...singBoxServer(upstream.protocol, upstream),
    server_ports: ranges?.map(([first, last = first]) => `${first}:${last}`),
    tls: singBoxTls(upstream, core),
  };
}
