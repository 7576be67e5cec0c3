import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseProfile } from '../../src/config/profile/load.ts';
import { readClashRule } from '../../src/routing/clash-rule.ts';

test.each([
  ['DOMAIN,A.test,P', { domain: ['full:a.test'] }, false],
  [' domain-suffix , bücher.test , P ', { domain: ['xn--bcher-kva.test'] }, false],
  ['DOMAIN-KEYWORD,ads,P', { domain: ['keyword:ads'] }, false],
  ['DOMAIN-REGEX,^a{1,2}\\.test$,P', { domain: ['regexp:^a{1,2}\\.test$'] }, false],
  ['GEOSITE,Google@cn,P', { domain: ['geosite:google@cn'] }, false],
  ['GEOSITE,!cn,P', { domain: ['*'], not: { domain: ['geosite:cn'] } }, false],
  ['GEOIP,CN,P', { ip: ['geoip:cn'] }, true],
  ['GEOIP,LAN,P,no-resolve', { ip: expect.arrayContaining(['192.168.0.0/16']) }, false],
  ['IP-CIDR6,2001:db8::/32,P', { ip: ['2001:db8::/32'] }, true],
  ['IP-CIDR,10.0.0.0/8,P,src', { client: ['10.0.0.0/8'] }, false],
  ['SRC-IP-CIDR,10.0.0.1/32,P', { client: ['10.0.0.1/32'] }, false],
  ['DST-PORT,0-79/443,P', { port: ['1-79', '443'] }, false],
  ['RULE-SET,My Set,P', { set: ['My Set'] }, true],
  ['NOT,((NETWORK,UDP)),P', { not: { network: 'udp' } }, false],
  [
    'AND,((OR,((DOMAIN-REGEX,(a|b)c),(GEOIP,jp))), (IP-CIDR,1.0.0.0/8,no-resolve)),P',
    { all: [{ any: [{ domain: ['regexp:(a|b)c'] }, { ip: ['geoip:jp'] }] }, { ip: ['1.0.0.0/8'] }] },
    true,
  ],
  ['MATCH,P', undefined, false],
])('%s', (line, conditions, resolve) => {
  expect(readClashRule(line)).toEqual({ conditions, resolve, target: 'P' });
});

test.each([
  ['PROCESS-NAME,curl,P', 'which program'],
  ['IP-ASN,13335,P', 'IP-ASN is not supported'],
  ['AND,((NETWORK,tcp),(SRC-PORT,1)),P', 'SRC-PORT is not supported'],
  ['GEOIP,cn,P,src', 'with src'],
  ['DOMAIN,a.test', 'no target'],
  ['DOMAIN-SUFFIX,*.a.test,P', 'matches nothing in Clash'],
  ['DOMAIN,1.2.3.4,P', 'is an address'],
  ['DOMAIN-REGEX,(?!a),P', 'lookaround'],
  ['IP-CIDR,geoip:cn,P', 'must be an address'],
  ['NOT,((NETWORK,tcp),(NETWORK,udp)),P', 'takes one rule'],
  ['OR,((NETWORK,tcp),P', 'in brackets'],
  [`${'NOT,(('.repeat(9)}NETWORK,tcp${'))'.repeat(9)},P`, 'nest up to'],
])('%s cannot be carried over', (line, cause) => {
  expect(readClashRule(line).problem).toContain(cause);
});

test('whatever a line holds, it gives a problem or a rule that a profile takes', () => {
  const type = fc.constantFrom(
    ...'DOMAIN DOMAIN-SUFFIX DOMAIN-KEYWORD DOMAIN-REGEX DOMAIN-WILDCARD GEOSITE GEOIP IP-CIDR SRC-IP-CIDR DST-PORT NETWORK'.split(
      ' ',
    ),
  );
  const value = fc.oneof(fc.constantFrom('a.test', 'cn', '!cn', '1.0.0.0/8', '80/443', 'udp', '*.a', '('), fc.string());
  const { line } = fc.letrec((tie) => ({
    line: fc.oneof(
      { maxDepth: 3 },
      fc.tuple(type, value).map(String),
      fc
        .tuple(fc.constantFrom('AND', 'OR', 'NOT'), fc.array(tie('line'), { maxLength: 2 }))
        .map(([word, parts]) => `${word},(${parts.map((part) => `(${part})`)})`),
    ),
  }));
  const read = fc.sample(line, { seed: 17, numRuns: 2000 }).map((each) => readClashRule(`${each},P`));
  const rules = read.flatMap(({ problem, conditions, resolve }) =>
    problem ? [] : { ...conditions, resolve, to: 'direct' },
  );
  expect(rules.length).toBeGreaterThan(100);
  const text = JSON.stringify({ routing: { rules } }).replaceAll('${', () => '$${');
  expect(parseProfile(text, 'p.yaml').profile.routing.rules).toHaveLength(rules.length);
});
