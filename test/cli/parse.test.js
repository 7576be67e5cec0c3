import { execa } from 'execa';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { freePort, prepareCluster, serve, startLab } from '../lab/index.js';

test('parse passes over an HTTP_PROXY that names the stopped cluster, and no other', async () => {
  const lab = await startLab();
  onTestFinished(lab.close);
  const provider = createServer((_, response) => response.end('trojan://secret@server.test:443#one'));
  const { port } = lab.own(await serve(provider, { host: '127.0.0.1' }));
  const { profilePath, ports } = await prepareCluster(lab);
  // This address reaches loopback, without being exempt from proxies as 127.0.0.1 is.
  const args = ['dist/cli/main.js', 'parse', `http://0.0.0.0:${port}/list`, '--json', '--profile', profilePath];
  const parseWith = (proxyPort) =>
    execa(process.execPath, args, {
      env: { http_proxy: `http://127.0.0.1:${proxyPort}`, no_proxy: '', NO_PROXY: '' },
      reject: false,
    });

  expect(JSON.parse((await parseWith(ports.http)).stdout).upstreams).toMatchObject([{ name: 'one' }]);
  expect((await parseWith(await freePort())).stderr).toMatch(/through the proxy/);
});
