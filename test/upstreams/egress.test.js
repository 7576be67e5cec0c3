import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findEgress, readEgress } from '../../src/upstreams/probing/egress.ts';
import { dial } from '../lab/sockets.js';
import { webServer } from '../lib/web-server.js';

const address = '192.0.2.7';

test.each([
  [`fl=1\nh=service.test\nip=${address}\nloc=JP\n`, { address, country: 'jp' }],
  [`\uFEFFIP=${address}\r\nLOC=jp\r\n`, { address, country: 'jp' }],
  [`ip=${address}\nloc=XX`, { address }],
  [`ip=${address}\nloc=T1`, { address }],
  [`{"query":"${address}","country":"Japan","countryCode":"JP"}`, { address, country: 'jp' }],
  [`{"ip":"${address}","loc":"35.6,139.6","country":"JP"}`, { address, country: 'jp' }],
  [`{"ip":"${address}","more":{"toString":1}}`, { address }],
  [` ${address}\r\n`, { address }],
  ['2001:DB8::1', { address: '2001:db8::1' }],
  ...['', 'null', '[]', '<html>blocked</html>', 'ip=unknown\nloc=JP'].map((body) => [body, undefined]),
])('reads %j', (body, expected) => {
  expect(readEgress(body)).toEqual(expected);
});

test('whatever else an answer holds, its address is found', () => {
  const others = fc.dictionary(fc.stringMatching(/^x\w*$/), fc.jsonValue());
  fc.assert(
    fc.property(fc.oneof(fc.ipV4(), fc.ipV6()), others, (ip, rest) => {
      expect(readEgress(JSON.stringify({ ...rest, ip }))).toEqual({ address: ip });
    }),
    { seed: 1 },
  );
});

test('asks through the tunnel, and takes only a short, timely answer of 200', async () => {
  const server = await webServer(({ url }, response) => {
    if (url !== '/silent')
      response.writeHead(url === '/refused' ? 403 : 200).end(address + ' '.repeat(url === '/long' ? 100_000 : 0));
  });
  const tunnel = () => dial({ host: '127.0.0.1', port: Number(new URL(server.url).port) });
  const ask = (path, timeoutMs = 10_000) => findEgress(tunnel, `http://service.test${path}`, { timeoutMs });
  expect(await ask('/')).toEqual({ address });
  expect([await ask('/refused'), await ask('/long'), await ask('/silent', 100)]).toEqual(Array(3).fill(undefined));
});
