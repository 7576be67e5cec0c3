import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { zipSync } from 'fflate';
import { createTar } from 'nanotar';
import { onTestFinished, vi } from 'vitest';
import { logTo } from '../../../src/lib/log.ts';
import { locate } from '../../../src/cluster/install/locate.ts';
import { releaseOf } from '../../../src/cluster/install/release.ts';

/** A machine with an empty cache, and nothing on PATH but the `borrowed` programs. */
export function bareMachine(borrowed = []) {
  const home = mkdtempSync(join(tmpdir(), 'exitpool-install-'));
  const [bin, cache] = [join(home, 'bin'), join(home, 'cache')];
  mkdirSync(bin);
  for (const program of borrowed) symlinkSync(locate(program)[0], join(bin, program));
  vi.stubEnv('PATH', bin);
  vi.stubEnv('EXITPOOL_CACHE', cache);
  // Should a test forget its mirror, it fails here and does not reach GitHub.
  vi.stubEnv('EXITPOOL_MIRROR', 'none');
  onTestFinished(() => {
    vi.unstubAllEnvs();
    rmSync(home, { recursive: true, force: true });
  });
  const logged = [];
  const log = logTo((level, message) => logged.push(`${level}: ${message}`));
  return { home, bin, cache, logged, options: { binaries: {}, auto: true, ownProxies: [], log } };
}

export function put(path, content) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content, { mode: 0o755 });
  return path;
}

export const saying = (text) => `#!/bin/sh\necho '${text}'\n`;

export function standIn(core, version = releaseOf(core).version) {
  return saying(`${{ v2ray: 'V2Ray', xray: 'Xray', 'sing-box': 'sing-box version' }[core]} ${version}`);
}

export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** A release's files by name, laid out as the makers do it. */
export function releaseFiles(core, contents = { [core]: standIn(core) }) {
  const { archive, checksumFile } = releaseOf(core);
  const entries = Object.entries(contents).map(([name, text]) => [name, new Uint8Array(Buffer.from(text))]);
  if (core === 'sing-box') {
    const folder = archive.replace('.tar.gz', '');
    const bytes = gzipSync(createTar(entries.map(([name, data]) => ({ name: `${folder}/${name}`, data }))));
    return { [archive]: bytes, [checksumFile]: `${sha256(bytes)}  ${archive}\n` };
  }
  const bytes = zipSync(Object.fromEntries(entries));
  const digests = `MD5= ${'0'.repeat(32)}\nSHA2-256= ${sha256(bytes)}\nSHA2-512= ${'1'.repeat(128)}\n`;
  return { [archive]: bytes, [checksumFile]: digests };
}

/** Serves files under a path. It also takes a proxy's absolute URLs, so it can play proxy and mirror at once. */
export async function serve(files, folder = '') {
  const requests = [];
  const server = createServer((request, response) => {
    requests.push(request.url);
    const path = new URL(request.url, 'http://localhost').pathname;
    const body = Object.entries(files).find(([name]) => path === `${folder}/${name}`)?.[1];
    response.writeHead(body ? 200 : 404).end(body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const { port } = server.address();
  return { url: `http://127.0.0.1:${port}`, port, requests };
}
