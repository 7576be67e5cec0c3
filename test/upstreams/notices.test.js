import fc from 'fast-check';
import { expect, it } from 'vitest';
import { readUpstreams } from '../../src/upstreams/subscriptions/formats/read.ts';

const NIL = '00000000-0000-0000-0000-000000000000';
const REAL = 'trojan://p@real.test:443#real';
const named = (name) => `trojan://p@a.test:443#${encodeURIComponent(name)}`;
const names = (...lines) => readUpstreams(lines.join('\n')).upstreams.map(({ name }) => name);

it.each([
  'Traffic: 12 GB / 200 GB',
  '📊 traffic：12.5GiB',
  'Data left: 3 GB',
  'Traffic 12G/200G',
  'Data: 3 GB left',
  'Expire: 2031-01-01',
  'Expiry date 2031-01-01',
  'Traffic Reset: 12 Days Left',
  '⌛ Subscription expired',
  '⛔ Device limit reached',
  '套餐已过期，请续费',
  '流量已用尽',
  '请更新订阅',
  '官网 https://air.example 防失联',
  '最新网址：air.hk',
  '【剩余流量】12 GB',
  '剩餘流量：12 GB',
  '到期时间：2031-01-01',
  'Website: air.example',
  'Осталось дней: 12',
])('skips the notice %s', (name) => {
  expect(names(named(name), REAL)).toEqual(['real']);
});

it.each([
  'Traffic Hub 01',
  'Data 2',
  'Bandwidth 1G',
  'data-10g',
  'Traffic-1GB premium',
  'Reset 1',
  '香港 01 | 官网 air.example',
  '🇯🇵 Traffic: 12 GB',
  '流量 0.5倍',
  'Telegram @free 17',
  'alice-12GB📊-30D⏳',
])('keeps the server %s', (name) => {
  expect(names(named(name))).toEqual([name]);
});

it.each([
  `vless://${NIL}@0.0.0.0:1#Ask%20support`,
  `vless://${NIL}@127.0.0.1:1#Ask%20support`,
  'trojan://p@[::]:0#Ask%20support',
  'socks://[0:0:0:0:0:0:0:0]:1#Ask%20support',
  `proxies:\n  - {name: Ask support, type: vless, server: 0.0.0.0, port: 1, uuid: ${NIL}}`,
  JSON.stringify({ outbounds: [{ type: 'trojan', tag: 'Ask support', server: '::', server_port: 1 }] }),
])("gives placeholders as the provider's message: %s", (text) => {
  expect(() => readUpstreams(text)).toThrow('the provider sent no servers, only a message: "Ask support"');
});

it('skips placeholders among servers, and tells their message among broken lines', () => {
  const placeholder = `vless://${NIL}@0.0.0.0:1#Renew`;
  expect(names(placeholder, `vless://${NIL}@a.test:1#nil`, 'socks://127.0.0.1:1#local')).toEqual(['nil', 'local']);
  expect(readUpstreams(`${placeholder}\nprose`).problems[0].message).toContain('"Renew"');
});

it('keeps any message short and on one line', () => {
  const property = fc.property(fc.array(fc.string({ unit: 'binary', maxLength: 200 }), { minLength: 1 }), (said) => {
    const list = said.map((name) => `trojan://p@0.0.0.0:1#${encodeURIComponent(name)}`).join('\n');
    expect(() => readUpstreams(list)).toThrow(/^the provider sent \P{Cc}{1,350}$/u);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});
