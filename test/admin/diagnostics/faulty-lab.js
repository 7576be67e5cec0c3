import { randomUUID } from 'node:crypto';
import { expect } from 'vitest';
import { findHaproxy } from '../../../src/cluster/install/haproxy.ts';
import { coreBinary } from '../../lab/index.js';
import { carrierOf } from '../../lab/origin.js';

/** By address, since the doctor asks for the health URL directly too. */
export const at = (lab, path) => lab.origin.url(path, '127.0.0.1');

/** Settings for a health URL whose `answer(response, carrier)` a test may replace. */
export function healthPage(lab) {
  const page = { answer: (response) => response.writeHead(204).end() };
  const path = `/${randomUUID()}/generate_204`;
  lab.origin.routes.set(path, (request, response) => page.answer(response, carrierOf(request.socket.remoteAddress)));
  return Object.assign(page, { health: { url: at(lab, path), timeout: '4s' } });
}

/** The upstream's link with another id or password. */
export function withWrongSecret({ link, secret }) {
  const other = randomUUID();
  const recoded = (encoding) => (text) =>
    Buffer.from(Buffer.from(text, encoding).toString().replace(secret, other)).toString(encoding);
  if (link.startsWith('vmess')) return link.replace(/(?<=\/\/).*/, recoded('base64'));
  return link.startsWith('ss') ? link.replace(/(?<=\/\/)[^@]*/, recoded('base64url')) : link.replace(secret, other);
}

/** Only sing-box runs this. */
export const ANYTLS_LINK = 'anytls://hunter2@127.0.0.1:9?sni=upstream.lab.test';

/** The settings and environment of a machine that has HAProxy and v2ray alone, and may install nothing. */
export async function bareMachine(lab) {
  const binaries = { v2ray: await coreBinary('v2ray4'), haproxy: (await findHaproxy({ binaries: {} })).path };
  return { programs: { binaries, install: { auto: false } }, env: { PATH: '', EXITPOOL_CACHE: lab.folder } };
}

/** Runs the doctor, and holds it to what every run must keep to. */
export async function diagnose(lab, cluster, ...args) {
  const { stdout, stderr, exitCode } = await cluster.cli('doctor', '--json', ...args);
  const report = JSON.parse(stdout);
  expect([exitCode, report.ok], stdout).toEqual(report.cause ? [1, false] : [0, true]);
  expect(
    report.checks.some(({ result }) => result === 'fail'),
    stdout,
  ).toBe(!report.ok);
  for (const secret of ['hunter2', cluster.login.password, ...lab.upstreams.map((upstream) => upstream.secret)])
    expect(stdout + stderr).not.toContain(secret);
  const failed = report.checks.filter(({ result }) => result === 'fail').map(({ name }) => name);
  return { ...report, ...report.cause, failed };
}
