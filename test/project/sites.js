/** What the manual's examples talk to: a web page, a git repository, npm's and pip's registries, and an ssh server. */
import { execa } from 'execa';
import { strToU8, zipSync } from 'fflate';
import { readdir, readFile, stat } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import ssh2 from 'ssh2';
import { ignore, serve } from '../lab/sockets.js';

const WHEEL = 'six-1.17.0-py3-none-any.whl';

export async function startSites(lab) {
  const publish = (path, body, type = 'text/html') =>
    lab.origin.routes.set(path, (_request, response) => response.setHeader('content-type', type).end(body));

  publish('/', 'Example\n');
  for (const [path, content] of await repositoryFiles(lab.folder)) publish(`/project.git/${path}`, content);
  const versions = { '1.3.0': { name: 'left-pad', version: '1.3.0' } };
  const packument = { name: 'left-pad', 'dist-tags': { latest: '1.3.0' }, versions };
  publish('/left-pad', JSON.stringify(packument), 'application/json');
  publish('/simple/six/', `<!DOCTYPE html><a href="/${WHEEL}">${WHEEL}</a>`);
  publish(`/${WHEEL}`, wheel(), 'application/zip');

  return { sshPort: lab.own(await startSsh()).port };
}

/** For git's "dumb" protocol, which needs only files. */
async function repositoryFiles(folder) {
  const work = join(folder, 'repository');
  const git = execa({ env: { GIT_CONFIG_GLOBAL: '/dev/null' } });
  await git`git init ${work}`;
  await git`git -C ${work} -c user.name=lab -c user.email=lab@lab.test commit --allow-empty -m first`;
  await git`git -C ${work} update-server-info`;
  const files = [];
  for (const path of await readdir(join(work, '.git'), { recursive: true })) {
    const file = join(work, '.git', path);
    if ((await stat(file)).isFile()) files.push([path, await readFile(file)]);
  }
  return files;
}

function wheel() {
  return zipSync({
    'six-1.17.0.dist-info/METADATA': strToU8('Metadata-Version: 2.1\nName: six\nVersion: 1.17.0\n'),
    'six-1.17.0.dist-info/WHEEL': strToU8('Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n'),
  });
}

/** Lets anybody in, and answers every command with the user's name. */
function startSsh() {
  const hostKeys = [ssh2.utils.generateKeyPairSync('ecdsa', { bits: 256 }).private];
  const server = new ssh2.Server({ hostKeys }, (client) => {
    let user;
    client.on('error', ignore).on('authentication', (attempt) => {
      user = attempt.username;
      attempt.accept();
    });
    client.on('session', (acceptSession) =>
      acceptSession().on('exec', (accept) => {
        const channel = accept();
        channel.exit(0);
        channel.end(`${user}\n`);
      }),
    );
  });
  return serve(createServer((socket) => server.injectSocket(socket)));
}
