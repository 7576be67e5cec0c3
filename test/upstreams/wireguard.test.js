import fc from 'fast-check';
import { expect, it } from 'vitest';
import { firstIdOf, identityOf } from '../../src/upstreams/identity.ts';
import { formatLink } from '../../src/upstreams/protocols/link.ts';
import { readUpstreams } from '../../src/upstreams/subscriptions/formats/read.ts';

const [OWN, PEER, SHARED] = [251, 2, 3].map((byte) => Buffer.alloc(32, byte).toString('base64'));
const CONF = `[Interface]
# Device: Calm Otter
PrivateKey = ${OWN}
Address = 10.2.0.2/32, fd00::2/128
DNS = 10.2.0.1, vpn.test
MTU = 1380

[Peer]
PublicKey = ${PEER}
PresharedKey = ${SHARED}
AllowedIPs = 0.0.0.0/0, ::/0
Endpoint = [2001:db8::1]:51820
PersistentKeepalive = 25
`;
const TUNNEL = {
  protocol: 'wireguard',
  name: '',
  host: '2001:db8::1',
  port: 51820,
  wireguard: {
    privateKey: OWN,
    publicKey: PEER,
    presharedKey: SHARED,
    addresses: ['10.2.0.2/32', 'fd00::2/128'],
    mtu: 1380,
    dns: ['10.2.0.1'],
  },
};
const only = (text) => readUpstreams(text).upstreams[0];

it.each([
  ['as it is', CONF],
  ['from Windows', Buffer.from(`\ufeff${CONF.replaceAll('\n', '\r\n')}`, 'utf16le')],
  [
    'in lower case, tight and indented',
    CONF.replace(/^\[?\w+\]?( = )?/gm, (key) => `\t${key.toLowerCase().replace(' = ', '=')}`),
  ],
  ['with a title and comments', `My VPN\n; note\n${CONF.replaceAll('\n', ' # note\n')}`],
  ['with a line for each address', CONF.replace(', fd00', '\nAddress = fd00')],
  ['with the peer first', CONF.split('\n\n').reverse().join('\n')],
  ['with quotes', CONF.replace(/ = (.*)/g, ' = "$1"')],
  ['in base64', btoa(CONF)],
  ['as a link', formatLink(TUNNEL)],
])('reads a .conf %s', (_, text) => expect(readUpstreams(text)).toEqual({ upstreams: [TUNNEL], problems: [] }));

it('names a tunnel after its file, and reads joined files', () => {
  expect(readUpstreams(CONF, { file: '/vpn/se-sto.conf' }).upstreams).toMatchObject([{ name: 'se-sto' }]);
  expect(readUpstreams(CONF + CONF.replace('51820', '53')).upstreams).toMatchObject([{ port: 51820 }, { port: 53 }]);
});

it('tells of all that it does not apply', () => {
  const office = `[Peer]\nPublicKey = ${SHARED}\nAllowedIPs = 10.0.0.0/8\nEndpoint = office.test:1\n[Peer]`;
  const upstream = only(CONF.replace('[Peer]', `PostUp = touch a\nPostUp = touch b\n${office}`));
  expect(upstream).toEqual({ ...TUNNEL, ignored: [expect.stringContaining('Peer'), 'PostUp'] });
  expect(only(CONF.replace('0.0.0.0/0, ::/0', '10.0.0.0/8')).ignored).toEqual(['AllowedIPs']);
  expect(only(CONF.replace(/DNS.*/, '')).warnings).toEqual([expect.stringContaining('names no DNS')]);
  expect(only(CONF.replace('10.2.0.1', '127.0.0.1')).ignored).toEqual(['dns']);
});

it.each([
  [1, 'no [Peer]', CONF.split('[Peer]')[0]],
  [1, 'no [Interface]', CONF.split('\n\n')[1]],
  [1, 'Endpoint', CONF.replace(/Endpoint.*/, '')],
  [1, 'port is missing', CONF.replace(':51820', '')],
  [1, 'private key is not 32 bytes', CONF.replace(OWN, '<insert yours>')],
  [1, 'AmneziaWG', CONF.replace('MTU', 'S1 = 20\nMTU')],
  [3, 'Key = value', CONF.replace('PrivateKey = ', '')],
  [7, 'MTU is given twice', CONF.replace('1380', '1380\nMTU = 1280')],
])('says what is wrong at line %i: %s', (line, cause, text) => {
  expect(readUpstreams(text)).toEqual({ upstreams: [], problems: [{ line, message: expect.stringContaining(cause) }] });
});

it('quotes no key and throws only its own errors, however the file is damaged', () => {
  const holds = (at, length, noise) => {
    let told;
    try {
      const { upstreams, problems } = readUpstreams(CONF.slice(0, at) + noise + CONF.slice(at + length));
      told = JSON.stringify([problems, upstreams.map(({ ignored }) => ignored)]);
    } catch (error) {
      expect(error.code).toBe('bad_input');
      told = error.message;
    }
    for (const key of [OWN, SHARED]) expect(told).not.toContain(key.slice(8, 16));
  };
  const noise = fc.string({ unit: fc.constantFrom(...'\n=[]#, a') });
  fc.assert(fc.property(fc.nat(CONF.length), fc.nat(40), noise, holds), { seed: 1, numRuns: 2000 });
});

it('takes the DNS of a Clash or sing-box entry, which leaves its id as it was', () => {
  const clash = (dns) =>
    only(
      JSON.stringify([
        {
          name: 'w',
          type: 'wireguard',
          server: 'a',
          port: 1,
          ip: '10.0.0.2',
          'private-key': OWN,
          'public-key': PEER,
          dns,
        },
      ]),
    );
  const named = clash(['https://dns.test/q', 'tls://10.0.0.1:853', 'udp://10.0.0.3:5353', 'fd00::1']);
  expect(named.wireguard.dns).toEqual(['10.0.0.1', '10.0.0.3:5353', 'fd00::1']);
  expect(firstIdOf(named, identityOf(named))).toBe(identityOf(clash()));

  const endpoints = [
    {
      type: 'wireguard',
      tag: 'w',
      address: ['10.0.0.2/32'],
      private_key: OWN,
      peers: [{ address: 'a', port: 1, public_key: PEER }],
    },
  ];
  const servers = [
    { type: 'udp', server: '192.0.2.1' },
    { type: 'udp', server: '10.0.0.1', server_port: 5353, detour: 'w' },
    { address: '10.0.0.3', detour: 'w' },
  ];
  expect(only(JSON.stringify({ endpoints, dns: { servers } })).wireguard.dns).toEqual(['10.0.0.1:5353', '10.0.0.3']);
});
