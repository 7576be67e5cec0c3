import type Docker from 'dockerode';
import { ENGINE_SOCKET } from './compose-file.ts';

const NOBODY = '65534:65534';

/** Has a short-lived container of a Node image look at the engine's socket, mounted as the supervisor's will be. */
export async function socketGroupIn(docker: Docker, image: string): Promise<string> {
  const container = await docker.createContainer({
    Image: image,
    Cmd: ['node', '--print', `'group ' + fs.statSync('${ENGINE_SOCKET}').gid`],
    User: NOBODY,
    HostConfig: {
      NetworkMode: 'none',
      CapDrop: ['ALL'],
      // The engine's own log driver may be one that cannot be read back.
      LogConfig: { Type: 'json-file', Config: {} },
      Mounts: [{ Type: 'bind', Source: ENGINE_SOCKET, Target: ENGINE_SOCKET, ReadOnly: true }],
    },
  });
  try {
    await container.start();
    await container.wait();
    const group = /group (\d+)/.exec(String(await container.logs({ stdout: true })))?.[1];
    if (!group) throw new Error(`Node did not run in ${image}`);
    return group;
  } finally {
    await container.remove({ force: true, v: true }).catch(() => {});
  }
}
