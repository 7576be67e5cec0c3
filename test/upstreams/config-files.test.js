// Where config files keep their servers, formats that are not read, and the limits.
import { truncate, writeFile, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { execa } from 'execa';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { parse, stringify } from 'yaml';
import { atOnce } from '../../src/lib/slices.ts';
import { readUpstreams } from '../../src/upstreams/subscriptions/formats/read.ts';
import { parseYaml } from '../../src/upstreams/subscriptions/formats/yaml.ts';
import { readLocalFile } from '../../src/upstreams/subscriptions/local-file.ts';

const proxy = (name) => `{name: ${name}, type: trojan, server: a.test, port: 1, password: pw}`;
const proxies = (...names) => `proxies:\n${names.map((name) => `  - ${proxy(name)}\n`).join('')}`;
const outbound = (tag) => ({
  type: 'trojan',
  tag,
  server: 'a.test',
  server_port: 1,
  password: 'pw',
  tls: { enabled: true },
});
const xrayOutbound = (tag) => ({
  protocol: 'trojan',
  tag,
  settings: { servers: [{ address: 'a.test', port: 1, password: 'pw' }] },
  streamSettings: { security: 'tls' },
});
const inline = (name) => `proxy-providers:\n  p:\n    type: inline\n    payload:\n      - ${proxy(name)}\n`;
const REMOTE = "proxy-providers:\n  far: {type: http, url: 'https://p.test/hunter2'}\n";

it.each([
  ['an inline provider beside proxies', proxies('a') + inline('b')],
  ['YAML documents', `---\n${proxies('a')}...\n---\nrules: []\n---\n${inline('b')}---\n`],
  ['YAML files joined as they are', `mode: rule\n${proxies('a')}rules: []\n\ufeffmode: rule\n${proxies('b')}`],
  ['YAML from a web page', (proxies('a') + inline('b')).replaceAll('  ', '\u00a0 ').replaceAll(':\n', ':\u00a0\n')],
  ['a bare Clash list', `- ${proxy('a')}\n- ${proxy('b')}\n`],
  ["a provider's file", `payload:\n  - ${proxy('a')}\n  - ${proxy('b')}\n`],
  [
    'bare sing-box outbounds',
    JSON.stringify([{ type: 'selector', tag: 's', outbounds: ['a'] }, outbound('a'), outbound('b')]),
  ],
  ['bare Xray outbounds', JSON.stringify([xrayOutbound('a'), { protocol: 'freedom' }, xrayOutbound('b')])],
])('reads %s', (_, text) => {
  const upstreams = ['a', 'b'].map((name) => ({
    name,
    protocol: 'trojan',
    host: 'a.test',
    port: 1,
    password: 'pw',
    transport: { type: 'tcp' },
    tls: {},
  }));
  expect(readUpstreams(text)).toEqual({ upstreams, problems: [] });
});

it.each([outbound('a'), xrayOutbound('a')])('reads one outbound by itself (%#)', (one) => {
  expect(readUpstreams(JSON.stringify(one)).upstreams).toMatchObject([{ name: 'a', port: 1, tls: {} }]);
});

it('names a provider that keeps its servers elsewhere, but not its URL', () => {
  expect(readUpstreams(proxies('a') + REMOTE).problems).toEqual([
    { line: 4, message: 'the proxy provider "far" keeps its servers elsewhere; add its URL as a subscription' },
  ]);
  expect(() => readUpstreams(`proxies: []\n${REMOTE}`)).toThrow('only points at proxy-providers');
});

it('gives the line of a broken entry in a provider and in a later document', () => {
  const text = `${inline('@a')}---\n${proxies('b', '@c')}`;
  expect(readUpstreams(text)).toMatchObject({ upstreams: [{ name: 'b' }], problems: [{ line: 5 }, { line: 9 }] });
});

it('reports a fault that cuts the list short', () => {
  const { upstreams, problems } = readUpstreams(`${proxies('a')}]\n  - ${proxy('b')}\n`);
  expect(upstreams.length + problems.length).toBeGreaterThan(1);
  expect(problems[0].message).toContain('line 3');
});

it.each([
  JSON.stringify({ outbounds: [{ ...outbound('a'), server_port: undefined }] }),
  JSON.stringify([{ type: 'hysteria2', tag: 'a', server: 'a.test' }]),
  JSON.stringify({ outbounds: [{ protocol: 'socks', settings: { servers: [{ address: 'a.test' }] } }] }),
  proxies('a').replace(' port: 1,', ''),
])('assumes no port in a config (%#)', (text) => {
  expect(readUpstreams(text)).toMatchObject({ upstreams: [], problems: [{ message: 'the port is missing' }] });
});

describe('tabs in Clash YAML', () => {
  const block = (name, indent = '    ') =>
    `  - name: ${name}\n${indent}type: socks5\n    server: a.test\n    port: 1\n`;
  it.each([
    [2, proxies('a', 'b').replaceAll('  ', '\t')],
    [2, `proxies:\n${block('a')}${block('b')}`.replaceAll('  ', '\t')],
    [3, proxies('a', 'b', 'c').replace('  - {name: b', '\t- {name: b')],
    [7, `proxies:\n${block('a')}${block('b', '\t')}${block('c')}`],
    [7, `proxies:\n${block('a')}${block('b', '  \t')}${block('c')}`],
    [1, proxies('a').replace(/^(?=.)/gm, '\t')],
  ])('get one plain message for line %i (%#)', (line, text) => {
    let messages;
    try {
      messages = readUpstreams(text).problems.map(({ message }) => message);
    } catch (error) {
      messages = [error.message];
    }
    expect(messages).toEqual([`line ${line} is indented with a tab, which YAML does not allow; use spaces`]);
  });
});

describe('a format that is not read', () => {
  it.each([
    ['Surge', '[General]\nloglevel = notify\n[Proxy]\nA = ss, a.test, 1, password=hunter2'],
    ['Surge', 'A = trojan, a.test, 443, password=hunter2'],
    ['Loon', 'A = trojan,a.test,443,"hunter2",over-tls=true'],
    ['Quantumult X', 'shadowsocks=a.test:443, method=aes-128-gcm, password=hunter2, tag=A'],
    ['Quantumult X', '[server_remote]\nhttps://p.test/hunter2, tag=A'],
    ['OpenVPN', 'client\ndev tun\nremote a.test 1194\n<key>\nhunter2\n</key>'],
    ['ShadowsocksR', 'ssr://hunter2\nssr://hunter2'],
    ['Happ', 'happ://crypt3/hunter2'],
    ['import link', 'clash://install-config?url=https%3A%2F%2Fp.test%2Fhunter2'],
    ["Hysteria's own", 'server: a.test:443\nauth: hunter2'],
  ])('is named once: %s (%#)', (name, text) => {
    for (const input of [text, `\ufeff${text.replaceAll('\n', '\r\n')}`, Buffer.from(text).toString('base64')]) {
      expect(() => readUpstreams(input)).toThrow(
        new RegExp(`^this is .*${name}.*format that exitpool does not read; \\w+`),
      );
      expect(() => readUpstreams(input)).not.toThrow('hunter2');
    }
  });

  it('is refused as one when it is packed, or unknown', () => {
    expect(() => readUpstreams(gzipSync(proxies('a')))).toThrow('gzip');
    expect(() => readUpstreams('some = setting\n'.repeat(300))).toThrow(/no line is a link.*ask the provider/);
  });

  it('does not cost a list its links', () => {
    const text = 'A = trojan, a.test, 443, password=pw\nssr://AAAA\ntrojan://pw@a.test:1#a';
    expect(readUpstreams(text)).toMatchObject({ upstreams: [{ name: 'a' }], problems: [{ line: 1 }, { line: 2 }] });
  });
});

it('reads YAML in pieces as the library reads it whole', () => {
  const text = fc.oneof(fc.string({ unit: fc.constantFrom(...'ab #,[]-') }), fc.constant('two\nlines\n'));
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      text,
      fc.array(tie('value'), { maxLength: 4 }),
      fc.dictionary(fc.constantFrom(...'abcd'), tie('value')),
    ),
  }));
  const style = fc.record({ collectionStyle: fc.constantFrom('any', 'flow'), indentSeq: fc.boolean() });
  const property = fc.property(fc.array(value), style, fc.integer({ min: 1, max: 20 }), (items, options, size) => {
    // What comes twice is written as an alias.
    const whole = options.collectionStyle === 'flow' ? [items, ...items] : { first: items, again: [...items] };
    const written = stringify(whole, options).replace(/^(\w+:)$/gm, '$1 # note');
    const { documents, fault } = atOnce(parseYaml(written, size));
    expect({ documents, fault }).toEqual({ documents: [parse(written, { maxAliasCount: -1 })] });
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

describe('limits', () => {
  /** Runs in a process of its own, which dies if it needs more memory than this. */
  async function withHeap(megabytes, script) {
    const imports = `import { readUpstreams } from './dist/upstreams/subscriptions/formats/read.js';
      import { parseProfile } from './dist/config/profile/load.js';`;
    const args = [`--max-old-space-size=${megabytes}`, '--input-type=module', '-e', imports + script];
    return (await execa(process.execPath, args)).stdout;
  }

  it('let a Clash list of 50,000 through, in little memory', async () => {
    const entry =
      '  - name: a\n    type: trojan\n    server: a.test\n    port: 1\n    password: *pw\n    udp: true\n    sni: s.test\n';
    const script = `console.log(readUpstreams('pw: &pw x\\nproxies:\\n' + ${JSON.stringify(entry)}.repeat(50000)).upstreams.length)`;
    expect(await withHeap(150, script)).toBe('50000');
  });

  it('stop a megabyte of marks in little memory, as a profile and as a subscription', async () => {
    const marks = ['[', '{', ']', ',', '[],', '- ', '? ', ': ', 'a: ', '&a ', '!a ', '---\n', '[\n', '{"a":'];
    const script = `for (const mark of ${JSON.stringify(marks)}) for (const start of ['', 'proxies: ['])
      for (const read of [(text) => parseProfile(text, 'p'), readUpstreams]) {
        try { if (read(start + mark.repeat(1e6 / mark.length)).upstreams?.length !== 0) console.log('taken', mark); }
        catch (error) { if (error.code !== 'bad_input') throw error; }
      }`;
    expect(await withHeap(64, script)).toBe('');
  });

  it('are named for a file of 70 MB', async () => {
    const folder = await mkdtemp(join(tmpdir(), 'exitpool-large-'));
    onTestFinished(() => rm(folder, { recursive: true }));
    const path = join(folder, 'list.txt');
    await writeFile(path, '');
    await truncate(path, 70e6);
    await expect(readLocalFile(path)).rejects.toThrow(
      `cannot read ${path}: the content is larger than the limit of 64 MB`,
    );
  });
});
