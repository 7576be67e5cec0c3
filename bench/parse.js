// Times `exitpool parse --json` on growing lists of links, start-up and output included. Run `npm run build` first.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const CLI = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));
const TARGET = { links: 100_000, seconds: 3, megabytes: 400 };
const REPORT_USAGE =
  'data:text/javascript,process.on("exit",()=>console.error(JSON.stringify(process.resourceUsage())))';

const base64 = (text) => Buffer.from(text).toString('base64');

/** Roughly the mix of public lists: seven vless links to one each of trojan, Shadowsocks and vmess. */
function link(index) {
  const id = `11111111-2222-4333-8444-${String(index).padStart(12, '0')}`;
  const host = `s${index}.example.com`;
  const name = `🇯🇵 Tokyo ${index} | @list`;
  const key = Buffer.alloc(32, index).toString('base64url');
  const ws = `vless://${id}@${host}:443?encryption=none&security=tls&sni=${host}&fp=chrome&type=ws&host=${host}&path=%2Fws%3Fed%3D2048#${name}`;
  const reality = `vless://${id}@${host}:443?flow=xtls-rprx-vision&security=reality&sni=example.org&fp=chrome&pbk=${key}&sid=ab12&type=tcp#${encodeURIComponent(name)}`;
  const vmess = { v: '2', ps: name, add: host, port: '443', id, aid: '0', net: 'ws', host, path: '/ws', tls: 'tls' };
  const others = [
    `trojan://${id}@${host}:443?sni=${host}#${name}`,
    `ss://${base64(`aes-256-gcm:${id}`)}@${host}:8388#${name}`,
    `vmess://${base64(JSON.stringify(vmess))}`,
  ];
  return [ws, ws, ws, ws, ws, reality, reality, ...others][index % 10];
}

function measure(file, links, form) {
  const list = Array.from({ length: links }, (_, index) => link(index)).join('\n');
  writeFileSync(file, form === 'base64' ? base64(list) : list);
  const start = performance.now();
  const run = spawnSync(process.execPath, ['--import', REPORT_USAGE, CLI, 'parse', file, '--json'], {
    maxBuffer: Infinity,
  });
  const seconds = (performance.now() - start) / 1000;
  if (run.status !== 0 || JSON.parse(run.stdout).upstreams.length !== links)
    throw new Error(`links were lost: ${run.stderr}`);
  const usage = JSON.parse(run.stderr);
  const cpuSeconds = (usage.userCPUTime + usage.systemCPUTime) / 1e6;
  return {
    form,
    links,
    seconds: +seconds.toFixed(2),
    cpuSeconds: +cpuSeconds.toFixed(2),
    megabytes: Math.round(usage.maxRSS * 1.024e-3),
  };
}

const dir = mkdtempSync(join(tmpdir(), 'exitpool-bench-'));
try {
  const runs = [
    [25_000, 'plain'],
    [50_000, 'plain'],
    [TARGET.links, 'plain'],
    [TARGET.links, 'base64'],
  ];
  const results = runs.map(([links, form]) => measure(join(dir, 'links.txt'), links, form));
  console.table(results);
  if (results.some(({ seconds, megabytes }) => seconds > TARGET.seconds || megabytes > TARGET.megabytes)) {
    console.error(`Over the target of ${TARGET.seconds} s and ${TARGET.megabytes} MB.`);
    process.exitCode = 1;
  }
} finally {
  rmSync(dir, { recursive: true });
}
