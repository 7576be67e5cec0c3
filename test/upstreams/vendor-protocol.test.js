import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { carrier, prepareCluster, startLab } from '../lab/index.js';

let lab;
beforeAll(async () => void (lab = await startLab()));
afterAll(() => lab.close());

async function vendor(protocol, name) {
  const { proxies } = await lab.addCrowd(3, { protocols: [protocol] });
  const rows = proxies.map(({ country, host, port, user, password }) => [country, host, port, user, password].join());
  const file = join(lab.folder, name);
  await writeFile(file, ['Country,IP,Port,Login,Password', ...rows].join('\r\n'));
  return { file, proxies };
}

test.each([
  ['socks', 'http'],
  ['http', 'socks'],
])('`test` says that proxies speak %s, and passes them once told', async (spoken, guessed) => {
  const { file } = await vendor(spoken, `${spoken}.csv`);
  const cluster = await prepareCluster(lab, { profile: { subscriptions: [{ file, protocol: guessed }] } });
  const wrong = await cluster.cli('test', file, '--json');
  expect(JSON.parse(wrong.stdout).results.map(({ error }) => error)).toEqual(
    Array(3).fill(expect.stringContaining(`set \`protocol: ${spoken}\``)),
  );
  expect(wrong.stderr).toContain(`--protocol ${spoken}`);
  expect((await cluster.cli('test', file, '--protocol', spoken)).stdout).toContain('3 of 3 upstreams working');
});

test('`init` writes the protocol down, and `parse` follows the profile', async () => {
  const { file } = await vendor('socks', 'init.csv');
  const cluster = await prepareCluster(lab);
  await cluster.cli('init', file, '192.0.2.7:1080:bob:p@ss', '--protocol', 'socks', '--force');
  expect(await readFile(cluster.profilePath, 'utf8')).toContain('socks5://bob:p%40ss@192.0.2.7:1080');
  expect((await cluster.cli('parse', file)).stdout).toMatch(/socks .* jp\n/);
  expect(await cluster.cli('parse', file, '--protocol', 'ftp')).toMatchObject({ exitCode: 2 });
});

test('a cluster names a wrong guess wherever users look, and serves by the country column once it is mended', async () => {
  const { file, proxies } = await vendor('socks', 'cluster.csv');
  const pools = { default: { exits: 'all' } };
  const cluster = await prepareCluster(lab, { profile: { subscriptions: [{ file }], pools } });
  await cluster.launch();
  const told = /wrong protocol: the server answers as a SOCKS5 proxy/g;
  const saying = async (command) => (await cluster.cli(command)).stdout;
  await cluster.until(async () => (await saying('upstreams')).match(told)?.length === 3);
  await cluster.until(async () => (await saying('status')).match(told));
  const { stdout } = await cluster.cli('doctor', '--json');
  expect(JSON.parse(stdout).cause).toMatchObject({ code: 'wrong_protocol', fix: expect.stringContaining('socks') });
  expect(stdout + (await cluster.log())).not.toContain(proxies[0].password);

  pools.default.match = { country: ['de', 'jp'] };
  await cluster.writeProfile({ subscriptions: [{ file, protocol: 'socks' }], pools });
  await cluster.cli('reload');
  await cluster.ready({ exits: 2 });
  expect(await cluster.nodes()).toHaveLength(2);
  for (const { country, number } of proxies.slice(1))
    expect(await carrier({ ...cluster.socks, user: `bot-country-${country}`, password: 'x' }, lab.origin.url())).toBe(
      number,
    );
});
