/** Users, quotas and links on a running cluster, whichever runtime runs it. */
import jsQR from 'jsqr';
import { once } from 'node:events';
import { readdir, readFile, writeFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { PNG } from 'pngjs';
import { expect, onTestFinished, test } from 'vitest';
import {
  carrier,
  freePort,
  issueCertificate,
  LAB_HOST,
  newConnections,
  readToEnd,
  request,
  serve,
  slowDownload,
  startCluster,
  startLab,
  startPhone,
  tunnel,
  udpExchange,
} from '../lab/index.js';
import { ask } from '../supervisor/supervision.js';

const USERS = '/api/users';

export async function startShared(world, runtime, more = {}) {
  const lab = (world.lab = await startLab({ upstreams: 3 }));
  const { cert, key } = await issueCertificate(['home.lab.test', '127.0.0.1']);
  const files = { certificate: join(lab.folder, 'cert.pem'), key: join(lab.folder, 'key.pem') };
  await Promise.all([writeFile(files.certificate, cert), writeFile(files.key, key)]);
  world.profile = {
    listen: { share: await freePort(), subscriptions: await freePort() },
    share: { ...files, host: '127.0.0.1' },
    pools: {
      default: { match: { exclude: 'up-3' }, exits: 2, affinity: 'client', objective: 'alive' },
      third: { match: { name: 'up-3' }, exits: 1 },
    },
    routing: { rules: [{ ip: LAB_HOST, to: 'direct' }] },
    levels: { brief: { idle: '1s' } },
    // Natively that leaves the share port on v2ray. The core suite has it on Xray.
    install: { auto: false },
    ...more,
  };
  world.cluster = await startCluster(lab, { runtime, profile: world.profile, exits: 3 });
}

export function usersSuite(world) {
  const api = (...args) => ask(world.cluster, ...args);
  const as = (user, via = 'socks') => ({ ...world.cluster[via], user, password: `${user}'s: "pass"` });
  const add = (name, fields) => api('POST', USERS, { name, password: as(name).password, ...fields });
  const viewOf = async (name) => (await api('GET', USERS)).find((user) => user.name === name);
  const reach = (proxy, name) => carrier(proxy, world.lab.origin.url('/who', name));
  const fetchBytes = async (proxy, size, host) =>
    (await request(proxy, world.lab.origin.url(`/bytes/${size}`, host))).body.length;
  const expectWithin2Percent = (counted, moved) => expect(Math.abs(counted / moved - 1)).toBeLessThan(0.02);
  const anExit = expect.any(Number);

  async function expectShutOut(name) {
    for (const proxy of [as(name), as(name, 'http')])
      expect([await reach(proxy), await reach(proxy, LAB_HOST)]).toEqual([undefined, undefined]);
  }

  async function reload(changes) {
    await world.cluster.writeProfile({ ...world.profile, ...changes });
    return api('POST', '/api/reload');
  }

  async function phoneOf(name) {
    const phone = await startPhone(world.lab, (await api('GET', `${USERS}/${name}/link`)).link);
    onTestFinished(phone.close);
    return phone;
  }

  test('the first user brings a warning and a login, and cuts nobody off', async () => {
    const { lab, cluster } = world;
    const download = await slowDownload(lab, cluster.socks);
    const { exitCode, stderr } = await cluster.cli('users', 'add', 'ann', '--password', as('ann').password);
    expect([exitCode, stderr]).toEqual([0, expect.stringContaining('This is the first user')]);
    for (const via of ['socks', 'http']) {
      const logins = [as('ann', via), { ...as('ann', via), password: 'wrong' }, cluster[via]];
      expect(await Promise.all(logins.map((proxy) => reach(proxy)))).toEqual([anExit, undefined, undefined]);
      expect(await carrier(logins[1], lab.origin.tlsUrl())).toBeUndefined();
    }
    expect(Number(await udpExchange(as('ann'), lab.origin.udp, 'who'))).toBeOneOf([1, 2]);
    expect(await download.finish()).toBe('whole');
  });

  test("adding, changing and removing a user leaves another's download and new connections alone", async () => {
    const { lab } = world;
    const download = await slowDownload(lab, as('ann'));
    const connections = newConnections(lab, as('ann', 'http'));
    onTestFinished(connections.stop);
    expect(await add('bob')).toMatchObject({ name: 'bob', status: 'active', used_bytes: 0, warnings: [] });
    expect(await reach(as('bob'))).toEqual(anExit);

    const { gateway } = await world.cluster.processes();
    await api('PATCH', `${USERS}/bob`, { password: 1234 });
    await expectShutOut('bob');
    expect(await reach({ ...as('bob', 'http'), password: '1234' })).toEqual(anExit);
    expect(await world.cluster.processes()).toMatchObject({ gateway });

    await api('PATCH', `${USERS}/bob`, { password: as('bob').password, pool: 'third' });
    expect([await reach(as('bob')), await reach(as('bob'), LAB_HOST)]).toEqual([3, 'direct']);
    expect((await api('GET', '/api/route?destination=a.test&user=bob')).to).toBe('third');
    const own = await slowDownload(lab, as('bob'));
    await api('DELETE', `${USERS}/bob`);
    expect(await own.finish()).toMatch(/^cut/);
    await expectShutOut('bob');
    expect(await download.finish()).toBe('whole');
    expect(await connections.stop()).toEqual([]);
  });

  test('a count leaves out direct traffic, and is right across kills of HAProxy, the supervisor and the gateway', async () => {
    const { lab, cluster } = world;
    await add('cat');
    const works = () => cluster.until(async () => (await reach(as('cat'))) && viewOf('cat'));
    let moved = await fetchBytes(as('cat'), 3e6);
    await fetchBytes(as('cat'), 5e6, LAB_HOST);
    await cluster.kill('haproxy');
    await works();
    moved += await fetchBytes(as('cat', 'http'), 2e6);
    expectWithin2Percent((await viewOf('cat')).used_bytes, moved);

    await cluster.kill('supervisor');
    moved += await fetchBytes(as('cat'), 4e6);
    if (cluster.runtime === 'native') await cluster.start({ exits: 3 });
    await works();
    expectWithin2Percent((await viewOf('cat')).used_bytes, moved);

    await cluster.kill('gateway');
    await works();
    const echo = await tunnel(as('cat'), lab.origin.echo);
    let echoed = 0;
    echo.on('data', ({ length }) => (echoed += length)).write(Buffer.alloc(1e6));
    await cluster.until(() => echoed === 1e6);
    echo.destroy();
    const view = await viewOf('cat');
    expectWithin2Percent(view.up_bytes, 1e6);
    expectWithin2Percent(view.down_bytes, moved + 1e6);

    await fetchBytes(as('cat'), 5e6, LAB_HOST);
    const usage = await cluster.until(async () => {
      const all = await api('GET', '/api/usage?days=2');
      return all.direct[0]?.down_bytes >= 5e6 && all;
    });
    expect(usage.users.find(({ name }) => name === 'cat').down_bytes).toBe(view.down_bytes);
    expect(usage.upstreams[0]).toMatchObject({
      name: expect.stringMatching(/^up-/),
      days: [{ day: expect.any(String) }],
    });
    const sent = async () => (await api('GET', '/api/usage')).upstreams.reduce((sum, row) => sum + row.up_bytes, 0);
    await cluster.until(async () => (await sent()) > 1e6);
    expect(await sent()).toBeLessThan(1.1e6);
  });

  test('a quota cuts a download short, and a raised or reset one lets the user back in', async () => {
    const { lab, cluster } = world;
    await add('dan', { quota: '2MB/month' });
    await expect(request(as('dan'), lab.origin.url('/bytes/50000000?rate=2000000'))).rejects.toThrow(/aborted|reset/i);
    const view = await viewOf('dan');
    expect(view).toMatchObject({ status: 'over_quota', quota_bytes: 2e6, quota_period: 'monthly' });
    expect(view.used_bytes).toBeLessThan(2.6e6);
    expect(await reach(as('dan'))).toBeUndefined();
    await cluster.until(async () => (await reach(as('dan'), LAB_HOST)) === undefined);
    await cluster.kill('gateway');
    await cluster.until(() => reach(as('ann')));
    await expectShutOut('dan');

    expect((await api('PATCH', `${USERS}/dan`, { quota: 4e6 })).status).toBe('active');
    expect(await fetchBytes(as('dan'), 1e6)).toBe(1e6);
    expect((await api('PATCH', `${USERS}/dan`, { quota: '1MB' })).status).toBe('over_quota');
    expect(await api('PATCH', `${USERS}/dan`, { reset_usage: true })).toMatchObject({
      status: 'active',
      used_bytes: 0,
    });
    expect(await reach(as('dan', 'http'))).toEqual(anExit);
  });

  test.each([
    ['disabled', () => ({ enabled: false }), { enabled: true }],
    ['expired', () => ({ expires: new Date(Date.now() + 1500).toISOString() }), { expires: null }],
  ])('a user who is %s loses their connections, on every port', async (status, bar, lift) => {
    const { lab, cluster } = world;
    const phone = await phoneOf('cat');
    const open = await Promise.all([as('cat'), phone].map((proxy) => tunnel(proxy, lab.origin.echo)));
    for (const socket of open) {
      socket.write('x');
      await once(socket.resume(), 'data');
    }
    await api('PATCH', `${USERS}/cat`, bar());
    await Promise.all(open.map((socket) => readToEnd(socket).catch((error) => expect(error.code).toBe('ECONNRESET'))));
    expect((await viewOf('cat')).status).toBe(status);
    await cluster.until(async () => (await reach(phone, LAB_HOST)) === undefined);
    await expectShutOut('cat');
    await api('PATCH', `${USERS}/cat`, lift);
    expect([await reach(as('cat')), await reach(phone)]).toEqual([anExit, anExit]);
  });

  test("a level's idle limit ends that user's quiet tunnels only", async () => {
    await add('eve', { level: 'brief' });
    const [target, brief] = [
      await tunnel(as('ann'), world.lab.origin.echo),
      await tunnel(as('eve'), world.lab.origin.echo),
    ];
    let echoed = '';
    target.on('data', (chunk) => (echoed += chunk));
    for (const socket of [target, brief]) socket.write('x');
    expect(String(await readToEnd(brief))).toBe('x');
    target.write('y');
    await world.cluster.until(() => echoed === 'xy');
    target.destroy();
  });

  test('affinity: client keeps each user on one exit, whatever the site', async () => {
    await api('POST', '/api/load-balancer/rebalance/default');
    const downloads = [await slowDownload(world.lab, as('ann')), await slowDownload(world.lab, as('cat'))];
    for (const [index, name] of ['ann', 'cat'].entries()) {
      const sites = Array.from({ length: 12 }, (_, site) =>
        reach(as(name, site % 2 ? 'http' : 'socks'), `site-${site}.test`),
      );
      expect(new Set(await Promise.all(sites))).toEqual(new Set([downloads[index].carrier]));
    }
    await Promise.all(downloads.map((download) => download.finish()));
  });

  test.each(['vless', 'vmess', 'trojan'])(
    'a real client connects with the printed %s link, which the QR code holds',
    async (protocol) => {
      const { lab, cluster } = world;
      await reload({ share: { ...world.profile.share, protocol } });
      const png = join(lab.folder, 'qr.png');
      const { stdout } = await cluster.cli('users', 'link', 'ann', '--qr', png);
      const [link] = stdout.split('\n');
      expect(link).toMatch(new RegExp(`^${protocol}://`));
      const image = PNG.sync.read(await readFile(png));
      expect(jsQR(new Uint8ClampedArray(image.data), image.width, image.height).data).toBe(link);
      expect(decodeDrawn(stdout)).toBe(link);

      const phone = await startPhone(lab, link);
      onTestFinished(phone.close);
      await api('PATCH', `${USERS}/ann`, { enabled: false });
      expect(await reach(phone, LAB_HOST)).toBeUndefined();
      await api('PATCH', `${USERS}/ann`, { enabled: true, reset_usage: true });
      for (let sent = 0; sent < 10; sent++)
        expect(await udpExchange(phone, lab.origin.udp, 'x'.repeat(1000))).toHaveLength(1000);
      expectWithin2Percent((await viewOf('ann')).used_bytes, 20_000);
      expect(await reach(phone)).toEqual(anExit);
    },
  );

  test('a subscription URL gives the link and the account, and nothing else of the admin port, until it is revoked', async () => {
    await api('PATCH', `${USERS}/cat`, { quota: '50GB', expires: '2099-06-30' });
    const { link, subscription_url: url } = await api('GET', `${USERS}/cat/link`);
    const { text, headers } = await request(undefined, url);
    const { up_bytes: up, down_bytes: down } = await viewOf('cat');
    expect(Buffer.from(text, 'base64').toString()).toBe(`${link}\n`);
    expect(headers['subscription-userinfo']).toBe(
      `upload=${up}; download=${down}; total=50000000000; expire=${Date.UTC(2099, 6) / 1000}`,
    );
    const authorization = `Basic ${btoa(`${world.cluster.login.user}:${world.cluster.login.password}`)}`;
    for (const path of ['/', '/api/users', '/haproxy', '/sub/wrong', '/sub/x%2F..%2F..%2Fapi%2Fusers'])
      expect((await request(undefined, new URL(path, url).href, { headers: { authorization } })).status, path).toBe(
        404,
      );

    const old = await phoneOf('cat');
    const renewed = await api('POST', `${USERS}/cat/revoke`);
    expect([
      (await request(undefined, url)).status,
      (await request(undefined, renewed.subscription_url)).status,
    ]).toEqual([404, 200]);
    expect([renewed.password, await reach(as('cat'))]).toEqual([undefined, anExit]);
    expect([await reach(old), await reach(await phoneOf('cat'))]).toEqual([undefined, anExit]);
    expect((await api('GET', `${USERS}/cat/link?host=Home.Lab.test`)).link).toContain('@home.lab.test:');
  });

  test("a device's own port needs no password, is counted, and comes and goes without cutting others", async () => {
    const { lab, cluster } = world;
    const download = await slowDownload(lab, as('ann'));
    const port = await freePort();
    const tv = { type: 'http', host: '127.0.0.1', port };
    await api('POST', USERS, { name: 'tv', port, allow: ['127.0.0.1'] });
    expect(await fetchBytes(tv, 1e6)).toBe(1e6);
    expectWithin2Percent((await viewOf('tv')).used_bytes, 1e6);
    await api('PATCH', `${USERS}/tv`, { enabled: false });
    expect([await reach(tv), await reach(tv, LAB_HOST)]).toEqual([undefined, undefined]);
    await api('PATCH', `${USERS}/tv`, { enabled: true, protocol: 'socks' });
    expect(await reach({ ...tv, type: 'socks' })).toEqual(anExit);
    await api('PATCH', `${USERS}/tv`, { allow: '127.0.0.9' });
    await cluster.until(async () => (await reach({ ...tv, type: 'socks' })) === undefined);
    await api('DELETE', `${USERS}/tv`);

    const taken = lab.own(await serve(createServer(), { host: '127.0.0.1' }));
    const refused = await cluster.api('POST', USERS, { name: 'tv', port: taken.port, allow: ['127.0.0.1'] });
    expect([refused.status, refused.body.error.message]).toEqual([
      409,
      expect.stringMatching(/tv: port: .*another program/),
    ]);
    expect(await viewOf('tv')).toBeUndefined();
    expect(await download.finish()).toBe('whole');
  });

  test('the access log is off until asked for, and rotates', async () => {
    const { cluster } = world;
    const folder = join(cluster.stateDir, 'access');
    expect(await readdir(folder)).toEqual(['README']);
    await reload({ accessLog: { maxSize: '1B', keep: 1 } });
    const logged = async (file, name) => (await readFile(join(folder, file), 'utf8')).includes(name);
    for (const name of ['first.test', 'second.test']) {
      await reach(as('ann'), name);
      await cluster.until(() => logged('access.log.1', name));
    }
    expect(await readFile(join(folder, 'access.log.1'), 'utf8')).toMatch(
      /^\d{4}\/\d\d\/\d\d \d\d:\d\d:\d\d [\d.]+:\d+ accepted tcp:second\.test:\d+ \[pool\.default\] email: ann rule: "routing\.default" server: "up-\d"\n$/,
    );
    expect([await logged('access.log.1', 'first.test'), await readdir(folder)]).toEqual([
      false,
      expect.not.arrayContaining(['access.log.2']),
    ]);
  });

  test('removing the last user leaves the ports shut, also after a restart, until they are unlocked', async () => {
    const { cluster } = world;
    await reload({ users: [{ name: 'fay', password: as('fay').password }] });
    expect((await cluster.api('DELETE', '/api/login')).status).toBe(409);
    const names = (await api('GET', USERS)).map(({ name }) => name);
    await Promise.all(names.map((name) => api('DELETE', `${USERS}/${name}`)));
    await expectShutOut('fay');
    await reload({});
    const anybody = () => Promise.all([cluster.socks, cluster.http].map((proxy) => reach(proxy)));
    expect(await anybody()).toEqual([undefined, undefined]);
    await cluster.stop();
    await cluster.start({ exits: 3 });
    expect([await api('GET', USERS), await anybody()]).toEqual([[], [undefined, undefined]]);
    expect((await cluster.cli('users', 'unlock')).exitCode).toBe(0);
    expect(await anybody()).toEqual([anExit, anExit]);
    expect(await cluster.log()).not.toContain('"pass"');
  });
}

/** Reads the QR code that a terminal shows, as a camera would see it on a dark screen. */
function decodeDrawn(output) {
  const scale = 4;
  const rows = output
    .split('\n')
    .filter((line) => /^[█▀▄ ]{20,}$/.test(line))
    .flatMap((line) => ['█▀', '█▄'].map((inked) => [...line].map((character) => inked.includes(character))));
  const pixels = rows.flatMap((row) =>
    Array(scale)
      .fill(row.flatMap((light) => Array(4 * scale).fill(light ? 255 : 0)))
      .flat(),
  );
  return jsQR(new Uint8ClampedArray(pixels), rows[0].length * scale, rows.length * scale)?.data;
}
