import { expect, test } from 'vitest';
import { watchNetwork } from '../../src/supervisor/jobs/network-watch.ts';

const at = (...addresses) =>
  addresses.map((address) => ({ address, family: address.includes(':') ? 'IPv6' : 'IPv4', internal: false }));
const HOME = { wlan0: at('192.0.2.7', '2001:db8:1:2:a:b:c:d'), eth0: at('2001:db8::a:b:c:d') };

function changeSeen(next) {
  let interfaces = HOME;
  const look = watchNetwork(() => interfaces);
  interfaces = next;
  const seen = look();
  expect(look()).toBe(false);
  return seen;
}

test.each([
  ['another address', { ...HOME, wlan0: at('198.51.100.7', '2001:db8:1:2:a:b:c:d') }],
  ['another IPv6 network', { ...HOME, wlan0: at('192.0.2.7', '2001:db8:1:3:a:b:c:d') }],
  ['a VPN', { ...HOME, tun0: at('10.8.0.2') }],
  ['no network', {}],
])('%s is a change, told once', (_, next) => expect(changeSeen(next)).toBe(true));

test.each([
  ['a container', { ...HOME, docker0: at('172.17.0.1'), 'br-12ab': at('172.18.0.1') }],
  ['a link-local address', { ...HOME, eth1: at('fe80::1') }],
  ['a new private IPv6 address', { ...HOME, wlan0: [...HOME.wlan0, ...at('2001:db8:1:2:e:f:1:2')] }],
  ['one on a network that is written short', { ...HOME, eth0: at('2001:db8::e:f:1:2') }],
])('%s is none', (_, next) => expect(changeSeen(next)).toBe(false));

test('a system that will not list its interfaces has no changes', () => {
  const look = watchNetwork(() => {
    throw new Error('uv_interface_addresses returned Unknown system error 13');
  });
  expect(look()).toBe(false);
});
