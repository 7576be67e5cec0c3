/** The ways to point an app or a device at the proxy. */
import { execa } from 'execa';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { banner } from '../../src/cli/banner.ts';
import { Secret } from '../../src/lib/secret.ts';
import { configFrom } from '../config/config.js';
import { freePort, ROOT, startCluster, startLab } from '../lab/index.js';

const PASSWORD = `it's $(a) "b" \`c\` @:/%#!`;
let lab, cluster, port;
beforeAll(async () => {
  lab = await startLab({ upstreams: 1 });
  port = await freePort();
  cluster = await startCluster(lab, { profile: { listen: { http: `0.0.0.0:${port}`, allow: '127.0.0.1' } } });
});
afterAll(() => lab.close());

const inShell = (script, env) =>
  execa('sh', ['-ec', `exitpool() { "$NODE" "$MAIN" "$@" --profile "$PROFILE" --dir "$DIR"; }; ${script}`], {
    env: {
      ...{ NODE: process.execPath, MAIN: join(ROOT, 'dist/cli/main.js') },
      ...{ PROFILE: cluster.profilePath, DIR: cluster.dir, URL: lab.origin.url(), ...env },
    },
    reject: false,
  });

test('the lines of `env` send curl through the proxy, keep earlier exceptions, and are undone', async () => {
  const { stdout } = await inShell(
    'eval "$(exitpool env)"; curl -qfsS "$URL"; echo; echo $NO_PROXY; eval "$(exitpool env --unset)"; echo "[$https_proxy]"',
    { no_proxy: 'corp.test,localhost' },
  );
  expect(stdout).toMatch(/"carrier":1.*\ncorp\.test,localhost,127\.0\.0\.1,::1\n\[\]$/);
});

test('with users it needs a name, and any password stays text', async () => {
  await cluster.api('POST', '/api/users', { name: 'ann', password: PASSWORD });
  expect(await cluster.cli('env')).toMatchObject({
    exitCode: 2,
    stderr: expect.stringContaining('--user, one of ann'),
  });
  const both = 'eval "$(exitpool env --user ann)"; curl -qfsS "$URL"; unset http_proxy; curl -qfsS "$URL"';
  expect((await inShell(both)).stdout.match(/"carrier":1/g)).toHaveLength(2);
});

test.each([
  ['192.0.2.7:8080', '192.0.2.7'],
  ['Box.lan', 'box.lan'],
  ['[2001:db8::1]:8080', '[2001:db8::1]'],
  ['a";alert(1);"', /^[\d.]+$/],
])('the PAC file needs no login, and names the proxy as the device asked for it: %s', async (host, named) => {
  const { text, headers } = await cluster.admin('/proxy.pac', { login: null, headers: { host } });
  expect(headers['content-type']).toContain('application/x-ns-proxy-autoconfig');
  const wayTo = (site) => runInNewContext(`${text}; FindProxyForURL('', ${JSON.stringify(site)})`);
  expect(new RegExp(`^PROXY (.*):${port}$`).exec(wayTo('127.0.0.1.example'))[1]).toMatch(named);
  expect(wayTo('localhost')).toBe('DIRECT');
});

test('the banner shows every port as another device must type it', () => {
  const listen = {
    socks: 1080,
    http: '0.0.0.0:8118',
    admin: '0.0.0.0:8080',
    share: '0.0.0.0:8443',
    subscriptions: '10.0.0.2:8444',
  };
  const users = [{ name: 'tv', port: 8119, allow: '192.168.1.9' }];
  const config = configFrom(JSON.stringify({ upstreams: ['socks://127.0.0.1:1'], listen, users }), 'profile.yaml');
  const topology = { config, login: { user: 'admin', password: new Secret('p') }, layout: { machine: '192.168.1.5' } };
  const lines = banner(topology, { dir: '/state' });
  expect(lines).toContain('  SOCKS5     127.0.0.1:1080');
  expect(lines.slice(lines.indexOf('  From other devices:') + 1, -2).map((line) => line.trim().split(/ {2,}/))).toEqual(
    [
      ['HTTP', '192.168.1.5:8118'],
      ['Dashboard', 'http://192.168.1.5:8080/'],
      ['PAC file', 'http://192.168.1.5:8080/proxy.pac'],
      ['Share port', '192.168.1.5:8443'],
      ['Subscriptions', '10.0.0.2:8444'],
      ["tv's port", '192.168.1.5:8119'],
    ],
  );
});
