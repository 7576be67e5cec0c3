import { expect, it } from 'vitest';
import { parseLink } from '../../src/upstreams/protocols/link.ts';
import { countryOf } from '../../src/upstreams/countries/country.ts';
import { identityOf } from '../../src/upstreams/identity.ts';
import { multiplierOf } from '../../src/upstreams/multiplier.ts';

it.each(
  Object.entries({
    '🇩🇪 Tokyo': 'de',
    '🇨🇳 台湾 01': 'tw',
    广州转日本: 'jp',
    'Hong Kong → Japan': 'jp',
    印度尼西亚: 'id',
    美國: 'us',
    上海: 'cn',
    'Los_Angeles-3': 'us',
    'New Jersey': 'us',
    Romania: 'ro',
    UK01: 'gb',
    'GB 2': 'gb',
    'jp-1': 'jp',
    'IN-02': 'in',
    'CN2 HK': 'hk',
    'fast in the night': undefined,
    'NO LIMIT': undefined,
    'No.1': undefined,
    '50 GB left': undefined,
    'JOIN US': undefined,
    'CF WS': undefined,
    '@de_proxy': undefined,
    'example.de': undefined,
    Indiana: undefined,
    '': undefined,
  }),
)('finds the country of "%s"', (name, country) => {
  expect(countryOf(name)).toBe(country);
});

it.each(
  Object.entries({
    'Tokyo x5': 5,
    '香港0.5倍': 0.5,
    '02 | 1.5X': 1.5,
    '倍率：3': 3,
    'HK 01 ×2': 2,
    Linux5: 1,
    x86: 1,
    X01: 1,
    '2 xhttp': 1,
  }),
)('finds the multiplier of "%s"', (name, multiplier) => {
  expect(multiplierOf(name)).toBe(multiplier);
});

it('identifies an upstream by how it is dialled and by nothing else', () => {
  const upstream = parseLink('trojan://pw@a.test:443?type=ws&sni=s.test#one');
  const id = identityOf(upstream);
  expect(id).toMatch(/^[\da-f]{12}$/);
  expect(identityOf(Object.fromEntries(Object.entries(upstream).reverse()))).toBe(id);
  expect(identityOf(parseLink('trojan://pw@A.TEST?sni=S.test&path=/&type=ws&allowInsecure=0#two'))).toBe(id);
  expect(identityOf({ ...upstream, password: 'PW' })).not.toBe(id);
  expect(identityOf({ ...upstream, transport: { type: 'ws', path: '/a' } })).not.toBe(id);
});
