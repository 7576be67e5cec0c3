import { isIP } from 'node:net';
import { refuse } from '../../lib/errors.ts';
import type { Wireguard } from '../upstream.ts';
import { withoutUndefined, type Fields } from './links/fields.ts';
import { resolversOf } from './links/resolvers.ts';
import { base64Bytes, percentDecode, splitLink, writeLink } from './links/syntax.ts';
import { checkedKey, serverOf } from './links/values.ts';
import { must } from './outbounds/support.ts';
import type { ProtocolSpec } from './spec.ts';

export const wireguard: ProtocolSpec<Wireguard> = {
  schemes: ['wireguard', 'wg'],
  read(body) {
    const { userinfo, fields } = splitLink(body);
    return fields.set('privateKey', percentDecode(userinfo));
  },
  build(fields) {
    const key = (text: string | undefined, kind: string): string =>
      checkedKey(text, `WireGuard ${kind} key`).toString('base64');
    if (isAmnezia(fields)) refuse('no core speaks AmneziaWG');
    const preshared = fields.text('presharedkey', 'psk');
    return {
      protocol: 'wireguard',
      ...serverOf(fields, 51820),
      wireguard: withoutUndefined({
        privateKey: key(fields.text('privatekey', 'pk', 'secretkey'), 'private'),
        publicKey: key(fields.text('publickey', 'peerpk', 'peerpublickey'), 'public'),
        presharedKey: preshared && key(preshared, 'preshared'),
        addresses: addressesOf(fields),
        reserved: reservedOf(fields),
        mtu: fields.integer('mtu') || undefined,
        dns: resolversOf(fields),
      }),
    };
  },
  write(upstream) {
    const { privateKey, publicKey, presharedKey, addresses, reserved, mtu, dns } = upstream.wireguard;
    return writeLink('wireguard', [privateKey], upstream, {
      publickey: publicKey,
      presharedkey: presharedKey,
      address: addresses,
      reserved,
      mtu,
      dns,
    });
  },
  needs: () => [
    must('wireguard with look-ups inside the tunnel', { 'sing-box': '1.12', tags: ['with_wireguard', 'with_gvisor'] }),
  ],
  carriesUdp: () => true,
  singBox: ({ host, port, wireguard }) => ({
    type: 'wireguard',
    address: wireguard.addresses.map(asPrefix),
    private_key: wireguard.privateKey,
    mtu: wireguard.mtu,
    peers: [
      {
        address: host,
        port,
        public_key: wireguard.publicKey,
        pre_shared_key: wireguard.presharedKey,
        reserved: wireguard.reserved,
        allowed_ips: ['0.0.0.0/0', '::/0'],
      },
    ],
  }),
};

/** Its junk packets do a plain server no harm. Padding and other type numbers make it another protocol. */
function isAmnezia(fields: Fields): boolean {
  return ['1', '2', '3', '4'].some(
    (n) => (fields.text(`s${n}`) ?? '0') !== '0' || ![n, '0'].includes(fields.text(`h${n}`) ?? n),
  );
}

function addressesOf(fields: Fields): string[] {
  const addresses = [...(fields.list('address', 'localaddress', 'ip') ?? []), ...(fields.list('ipv6') ?? [])];
  if (addresses.length === 0) refuse('the WireGuard local address is missing');
  if (!addresses.every((address) => isIP(address.replace(/\/\d{1,3}$/, ''))))
    refuse('a WireGuard local address is not valid');
  return addresses;
}

/** Three numbers, or three bytes in base64. */
function reservedOf(fields: Fields): number[] | undefined {
  const text = fields.text('reserved')?.replace(/[[\]\s]/g, '');
  if (!text) return undefined;
  const bytes = /^\d+,\d+,\d+$/.test(text) ? text.split(',').map(Number) : [...(base64Bytes(text) ?? [])];
  return bytes.length === 3 && bytes.every((byte) => byte < 256) ? bytes : refuse('reserved must be three bytes');
}

function asPrefix(address: string): string {
  return address.includes('/') ? address : `${address}/${address.includes(':') ? 128 : 32}`;
}
