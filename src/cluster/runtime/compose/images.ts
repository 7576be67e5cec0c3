import type Docker from 'dockerode';
import type { Images } from '../../../config/profile/sections/programs.ts';
import { messageOf } from '../../../lib/errors.ts';
import type { Log } from '../../../lib/log.ts';
import { CORE_NAMES, PINNED_CORES, type CoreBinary, type CoreName } from '../../../upstreams/cores/core.ts';
import type { CoreSupply } from '../../setup/loader.ts';

/** An engine that does not answer is an error: taken for a missing image, it would put every exit on that core out of use. */
export async function hasImage(docker: Docker, image: string): Promise<boolean> {
  return docker
    .getImage(image)
    .inspect()
    .then(
      () => true,
      (error: Error & { statusCode?: number }) => (error.statusCode === 404 ? false : Promise.reject(error)),
    );
}

/** What Compose notes of a container's image, to tell later whether the tag has moved. */
export async function imageDigest(docker: Docker, image: string, byManifest = false): Promise<string> {
  const { Id, Manifests } = await docker.getImage(image).inspect(byManifest ? { manifests: true } : {});
  return Manifests?.find(({ Kind, Available }) => Kind === 'image' && Available)?.ID ?? Id;
}

/** The engine reports a failed pull inside a successful response, so the whole stream is read. */
export async function pullImage(docker: Docker, image: string): Promise<void> {
  const stream = await docker.pull(image);
  const steps = await new Promise<{ error?: string }[]>((resolve, reject) => {
    docker.modem.followProgress(stream, (error, output: { error?: string }[]) =>
      error ? reject(error) : resolve(output),
    );
  });
  const failure = steps.find((step) => step.error);
  if (failure) throw new Error(failure.error);
}

/** A core as an image. Its version is read from the tag where that names one. */
export function coreImage(name: CoreName, images: Images): CoreBinary {
  const version = /:v?(\d+\.\d+\.\d+)[^:/]*(@|$)/.exec(images[name])?.[1] ?? PINNED_CORES[name].version;
  return { name, version, path: images[name] };
}

/** A core counts as at hand only once its image is there, so a failover never waits for a pull. */
export function imageSupply(docker: Docker, log: Log): CoreSupply {
  return async (wanted, { config: { images } }) => {
    const failures: Partial<Record<CoreName, string>> = {};
    for (const name of wanted) {
      log.info(`pulling ${images[name]}`);
      await pullImage(docker, images[name]).catch((error: unknown) => {
        failures[name] =
          `${images[name]} could not be pulled: ${messageOf(error)}. Set images.registry to a mirror, or \`docker load\` the image.`;
      });
    }
    const present = await Promise.all(CORE_NAMES.map((name) => hasImage(docker, images[name])));
    return { cores: CORE_NAMES.filter((_, index) => present[index]).map((name) => coreImage(name, images)), failures };
  };
}
