import fc from 'fast-check';
import { expect, test } from 'vitest';
import { importing, membersOf, provider } from './imports.js';

const WORDS = ['香港', '日本', '尼', '日', 'HK', 'hk', 'US', 'us', 'Russia', 'JP', 'trial', '2x', '-', ' ', '1', '!'];
const name = fc.array(fc.constantFrom(...WORDS), { minLength: 1, maxLength: 5 }).map((words) => words.join(''));

/** JavaScript looks around as .NET does, but has its flag outside. */
const clashTakes = (filter, text) =>
  filter.split('`').some((part) => new RegExp(part.replace('(?i)', ''), part.includes('(?i)') ? 'iu' : 'u').test(text));

test.each([
  'US',
  '(?i)us|日本',
  '!',
  'HK`JP',
  '\\u9999\\u6e2f',
  '(?<place>HK)',
  '(?=.*(香港|HK)).*$',
  '^(?!.*(trial|2x))',
  '^((?!(trial|US)).)*$',
  '(?i)^(?:(?!hk).)*$',
  '(?=.*(香港|HK))^((?!(US|日本)).)*$',
  '^(?i)(?=.*(hk))(?!.*(us)).*$',
  '^(?!.*trial).*(JP|日本)',
  '^(?!US)(?=HK|JP)',
  '^(?!.*trial|US).*',
  '^(?=.*HK)(?=.*2x)',
  '^(?!.*trial).*HK|JP',
  '(?i)(香港|(?<![a-z])us(?![a-z]))',
  '(?=.*(JP|(?<!尼|-)日))^((?!trial).)*$',
])('%s takes and leaves the names that it does in Clash', (filter) => {
  for (const key of ['filter', 'exclude-filter']) {
    const groups = [{ name: 'g', type: 'url-test', use: ['a'], [key]: filter }];
    const { profile, notes } = importing({ 'proxy-providers': { a: provider() }, 'proxy-groups': groups });
    expect(notes).toEqual([]);
    const agrees = (text) =>
      membersOf(profile.pools.g, [`a/${text}`]).length > 0 === (clashTakes(filter, text) === (key === 'filter'));
    fc.assert(fc.property(name, agrees), { seed: 1, numRuns: 400 });
  }
});

test.each([
  ['US(?!trial)1', 'may choose other servers'],
  ['(?!.*trial)', 'may choose other servers'],
  ['^(?=.*a)(?=.*b)(?=.*c)', 'may choose other servers'],
  ['(a)\\1', 'is left out'],
  ['(?=(', 'is left out'],
])('%s cannot be exact, which is said', (filter, said) => {
  const groups = [{ name: 'g', type: 'url-test', use: ['a'], filter }];
  expect(importing({ 'proxy-providers': { a: provider() }, 'proxy-groups': groups }).said).toContain(`filter ${said}`);
});

test('any two patterns give a profile that loads', () => {
  const piece = fc.constantFrom(...'( ) (?= (?! (?<! (?i) [ ] ^ $ . * | \\ ` ! a 港 {9}'.split(' '));
  const pattern = fc.array(piece, { maxLength: 8 }).map((pieces) => pieces.join(''));
  const loads = (filter, excluded) => {
    const group = { name: 'g', type: 'select', proxies: ['DIRECT'], use: ['a'], filter, 'exclude-filter': excluded };
    return 'g' in importing({ 'proxy-providers': { a: provider() }, 'proxy-groups': [group] }).profile.pools;
  };
  fc.assert(fc.property(pattern, pattern, loads), { seed: 1, numRuns: 100 });
});
