import type { Vless } from '../upstream.ts';
import type { Fields } from './links/fields.ts';
import { readIdLink } from './links/id.ts';
import { writeLink } from './links/syntax.ts';
import { layersOf, layersQuery } from './links/transport.ts';
import { serverOf, uuidOf } from './links/values.ts';
import { singBoxServer } from './outbounds/server.ts';
import { singBoxStream, streamNeeds, v2rayStream } from './outbounds/stream.ts';
import { ANY, must, NO_CORE, type Need } from './outbounds/support.ts';
import { canonicalUuid } from './outbounds/user-id.ts';
import type { ProtocolSpec } from './spec.ts';

const SHADOWROCKET_VISION = '2';

const VISION = 'xtls-rprx-vision';

export const vless: ProtocolSpec<Vless> = {
  schemes: ['vless'],
  read: readIdLink,
  build: (fields) => ({
    protocol: 'vless',
    ...serverOf(fields),
    uuid: uuidOf(fields, { allowShort: true }),
    flow: fields.word('flow') ?? (fields.text('xtls') === SHADOWROCKET_VISION ? VISION : undefined),
    encryption: encryptionOf(fields),
    ...layersOf(fields),
  }),
  write: (upstream) =>
    writeLink('vless', [upstream.uuid], upstream, {
      encryption: upstream.encryption ?? 'none',
      flow: upstream.flow,
      ...layersQuery(upstream),
    }),
  needs: (upstream) => [
    ...streamNeeds(upstream),
    ...(upstream.flow ? [flowNeed(upstream)] : []),
    ...(upstream.encryption ? [must('VLESS encryption', { xray: '25.9.5' })] : []),
  ],
  carriesUdp: () => true,
  v2ray(upstream, core) {
    const user = { id: canonicalUuid(upstream.uuid), encryption: upstream.encryption ?? 'none', flow: upstream.flow };
    return v2rayStream(upstream, core, { vnext: [{ address: upstream.host, port: upstream.port, users: [user] }] });
  },
  singBox: (upstream, core) => ({
    ...singBoxServer('vless', upstream),
    uuid: canonicalUuid(upstream.uuid),
    // sing-box lets UDP through to port 443 anyway, and knows no name for that.
    flow: upstream.flow && VISION,
    // Vision demands XUDP, which v2ray servers misread.
    packet_encoding: upstream.flow ? 'xudp' : '',
    ...singBoxStream(upstream, core),
  }),
};

function encryptionOf(fields: Fields): string | undefined {
  const encryption = fields.text('encryption');
  if (!encryption || /^(none|auto$)/i.test(encryption)) return undefined;
  // A real one is a method, its options and a key, joined by dots.
  return /^\w+(\.[\w-]+){3,}$/.test(encryption) || encryption.startsWith('mlkem')
    ? encryption
    : fields.ignore('encryption');
}

function flowNeed({ flow, transport, tls, encryption }: Vless): Need {
  if (flow !== VISION && flow !== `${VISION}-udp443`) return must(`the flow ${flow}`, NO_CORE);
  if (encryption || (tls && transport.type === 'tcp')) return must('the vision flow', { xray: ANY, 'sing-box': ANY });
  return must(`the vision flow ${tls ? `over ${transport.type}` : 'without TLS'}`, NO_CORE);
}
