import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { startHostile } from '../../admin/api/hostile.js';
import { programOnPath } from '../../lab/binaries.js';
import { carrier } from '../../lab/index.js';

test('promtool takes /metrics, in which a hostile name stays one label', async () => {
  const { lab, cluster } = await startHostile((lab) => {
    const headers = { 'subscription-userinfo': 'upload=1; download=1; total=100; expire=4000000000' };
    lab.origin.routes.set('/list', (_, response) => response.writeHead(200, headers).end(lab.links()[0]));
    return {
      subscriptions: [{ name: 'a "plan"\n', url: lab.origin.url('/list', '127.0.0.1') }],
      users: [{ name: 'ann', password: 'secret', quota: '1GB' }],
      speedTest: { url: lab.origin.url('/bytes/100000') },
    };
  });
  onTestFinished(lab.close);
  await carrier({ ...cluster.socks, user: 'ann', password: 'secret' }, lab.origin.url('/bytes/1000000'));
  const metrics = await cluster.until(async () => {
    const { text } = await cluster.admin('/metrics');
    return (
      [/direction="down"} 1\d{6}$/m, /exit_cpu_ratio\{/, /per_second\{/, /user="ann"} 100\d{4}$/m].every((wanted) =>
        wanted.test(text),
      ) && text
    );
  });
  const check = (input) => execa(programOnPath('promtool'), ['check', 'metrics'], { input, reject: false, all: true });
  expect(await check(metrics)).toMatchObject({ exitCode: 0, all: '' });
  expect((await check(`${metrics}broken{`)).exitCode).not.toBe(0);
  expect(metrics).toContain(String.raw`name="<b>\"a\\\" 'b'} 1 exitpool_forged 1  [31m<!channel> & 東京"`);
  expect(lab.upstreams.filter(({ secret }) => metrics.includes(secret))).toEqual([]);
});
