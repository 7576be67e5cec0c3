import type { Wireguard } from '../../upstream.ts';
import type { Dialer } from '../outbounds/dialer.ts';
import { must } from '../outbounds/support.ts';

export const wireguardDialer: Dialer<Wireguard> = {
  needs: () => [must('wireguard', { 'sing-box': '1.11', tags: ['with_wireguard', 'with_gvisor'] })],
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

function asPrefix(address: string): string {
  return address.includes('/') ? address : `${address}/${address.includes(':') ? 128 : 32}`;
}
