import { createServer } from 'node:net';
import { decode } from 'dns-packet';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { siteUrl, visitSite } from '../../../src/admin/diagnostics/doctor/browse.ts';
import { greetingFor } from '../../../src/admin/diagnostics/doctor/datagram.ts';
import { judgeSite } from '../../../src/admin/diagnostics/doctor/site.ts';
import { connectByName } from '../../../src/lib/net/connect.ts';
import { startOrigin } from '../../lab/origin.js';
import { serve } from '../../lab/sockets.js';

let origin;
beforeAll(async () => {
  origin = await startOrigin();
  origin.routes.set('/to', ({ url }, response) =>
    response.writeHead(302, { location: url.slice('/to?'.length) }).end(),
  );
  origin.routes.set('/loop', (_, response) => response.writeHead(307, { location: '/loop' }).end());
  origin.routes.set('/cookie', ({ headers }, response) =>
    response
      .writeHead(headers.cookie === 'a=1' ? 200 : 302, { location: '/cookie', 'set-cookie': 'a=1; Path=/' })
      .end(),
  );
});
afterAll(() => origin.close());

const dial = ({ port }, signal) => connectByName({ host: '127.0.0.1', port }, signal);
const visit = (written) => visitSite(dial, siteUrl(siteUrl(written).written), { timeout: 10_000 });

test.each([
  ['/to?/status/200', 'open', /answers/],
  ['/cookie', 'open', /answers/],
  ['/to?/to?/status/403?token=secret', 'refuses_all', /redirected to \S+\/status\/403: answered with status 403/],
  ['/to?http://other.test:1/', 'down', /redirected to http:\/\/other.test:1\/: /],
  ['/to?http://127.0.0.1:1/', 'down', /127.0.0.1:1, a private address/],
  ['/loop', 'down', /still redirecting/],
])('%s is judged by where it ends: %s', async (path, kind, text) => {
  const site = await visit(origin.url(path));
  expect(site.status).toBeDefined();
  expect(judgeSite('a.test', [{ label: 'e1', carries: true, site }])).toMatchObject({
    kind,
    text: expect.stringMatching(text),
  });
});

test('HOST:PORT is asked in what the port speaks, and a URL only as it is written', async () => {
  const { http, https } = origin.ports;
  expect(await visit(`a.test:${http}/who`)).toMatchObject({ ok: true, final_url: `http://a.test:${http}/who` });
  expect(await visit(`https://a.test:${http}/`)).toMatchObject({
    ok: false,
    error: expect.stringContaining('not TLS'),
  });
  // This process does not trust the lab's authority.
  expect((await visit(`a.test:${https}`)).error).toMatch(/CERT|SIGNATURE/);
  const ssh = await serve(
    createServer((socket) =>
      socket
        .on('error', () => {})
        .resume()
        .end('SSH-2.0-lab\r\n'),
    ),
  );
  onTestFinished(() => ssh.close());
  expect(await visit(`a.test:${ssh.port}`)).toMatchObject({ ok: true, error: expect.stringContaining('not in HTTP') });
});

test('port 53 is sent a DNS query', () => {
  expect(decode(greetingFor(53).bytes)).toMatchObject({ type: 'query', questions: [{ name: '.', type: 'NS' }] });
});
