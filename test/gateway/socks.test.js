import { describe, expect, test } from 'vitest';
import { carrier, until } from '../lab/index.js';
import {
  DIRECT_RULE,
  expectEagerClientServed,
  proxyUrl,
  run,
  socks5,
  startSite,
  talk,
  useCluster,
  WAYS,
} from './socks-and-http.js';

const GRANTED = '\x05\0\0\x01\0\0\0\0\0\0';

const world = useCluster(({ socks }) => ({
  listen: { http: socks },
  timeouts: { halfClosed: '2s' },
  routing: { rules: [DIRECT_RULE] },
}));
const proxy = () => world.cluster.socks;
const send = (...parts) => talk(world, proxy(), ...parts);

describe.each(WAYS)('%s', (way, host) => {
  const echo = () => ({ host, port: world.lab.origin.echo.port });
  const socks4a = ({ port }) => [4, 1, port >> 8, port & 255, 0, 0, 0, 1, ...Buffer.from(`me\0${host}\0`)];

  test('curl gets through one port by every protocol', async () => {
    const byName = ['socks4a', 'socks5h', 'http'];
    for (const scheme of way === 'direct' ? [...byName, 'socks4', 'socks5'] : byName) {
      const { stdout } = await run('curl', [
        '-sS0',
        '-x',
        proxyUrl(proxy(), scheme),
        world.lab.origin.url('/who', host),
      ]);
      expect(JSON.parse(stdout).carrier, scheme).toBe(way === 'direct' ? way : 1);
    }
  });

  test('without users, a client that offers only a password gets in', async () => {
    const login = { user: 'any', password: 'thing' };
    await (await send(socks5(login, echo()), 'hello')).until(`\x05\x02\x01\0${GRANTED}hello`);
    expect(await carrier({ ...proxy(), ...login, type: 'http' }, world.lab.origin.url('/who', host))).toBeDefined();
  });

  test('what is sent along with the request arrives, and so does a half-close', async () => {
    for (const opening of [(target) => socks5({}, target), socks4a])
      await expectEagerClientServed(world, proxy(), host, opening);
  });

  test('a client may leave after any byte', async () => {
    for (const whole of [socks5({ user: 'a', password: 'b' }, echo()), socks5({}, echo(), 3), socks4a(echo())]) {
      for (let length = 0; length <= whole.length; length++) {
        for (const leave of ['destroy', 'resetAndDestroy']) {
          const { socket } = await send();
          await new Promise((resolve) => socket.write(Buffer.from(whole.slice(0, length)), resolve));
          socket[leave]();
        }
      }
    }
  });
});

test('a site that speaks first is heard, and its reset is passed on', async () => {
  const site = await startSite();
  const client = await send(socks5({}, site));
  const [socket] = await until(() => site.sockets.size > 0 && site.sockets);
  socket.write('220 hello');
  await client.until(/220 hello$/);
  socket.resetAndDestroy();
  expect(await client.ended()).toBe('reset');
});

test.each([
  ['no method that is known', [5, 1, 1], '\x05\xff'],
  ['no method at all', [5, 0], '\x05\xff'],
  ['another version in the request', [5, 1, 0, 4, 1], '\x05\0\x05\x01'],
  ['an unknown type of address', [5, 1, 0, 5, 1, 0, 9], '\x05\0\x05\x08'],
  ['an empty name', socks5({}, { host: '', port: 80 }), '\x05\0\x05\x01'],
  ['a name with a line break', socks5({}, { host: 'a.test\r\nb', port: 80 }), '\x05\0\x05\x01'],
  ['a SOCKS4 user without end', [4, 1, 0, 80, 127, 0, 0, 1, ...Buffer.alloc(100_000, 'x')], '\0\x5b'],
  ['a SOCKS4 BIND', [4, 2, 0, 80, 127, 0, 0, 1, 0], '\0\x5b'],
])('a handshake with %s is refused', async (_, handshake, refusal) => {
  const client = await send(handshake);
  expect([await client.ended(), client.text.slice(0, refusal.length)]).toEqual(['closed', refusal]);
});
