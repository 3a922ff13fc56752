// The child's side of local.py, for MicroPython on wasm32.
// That build collects garbage only between calls from here, so a long job must come as many requests.
import fs from "node:fs";
import { pathToFileURL } from "node:url";

const [loader, image, folder] = process.argv.slice(2);
const { loadMicroPython } = await import(pathToFileURL(loader));
const print = (line) => process.stdout.write(line + "\n");
const python = await loadMicroPython({ url: image, stdout: print, pystack: 16384, heapsize: 16 << 20 });

globalThis.copyIn = (target, source = folder) => {
  python.FS.mkdir(target);
  for (const entry of fs.readdirSync(source, { withFileTypes: true })) {
    const [to, from] = [`${target}/${entry.name}`, `${source}/${entry.name}`];
    if (entry.isDirectory()) copyIn(to, from);
    else python.FS.writeFile(to, fs.readFileSync(from));
  }
};

function execute(code) {
  let traceback = "";
  try {
    python.runPython(code);
  } catch (error) {
    traceback = error.message;
  }
  python.runPython("print('\\x04')"); // from inside, to follow a line that has no newline yet
  print(traceback + "\x04");
}

let pending = Buffer.alloc(0);
for await (const chunk of process.stdin) {
  pending = Buffer.concat([pending, chunk]);
  const start = pending.indexOf("\n") + 1;
  if (start && pending.length - start >= Number(pending.subarray(0, start))) {
    execute(pending.subarray(start).toString());
    pending = Buffer.alloc(0);
  }
}
