// On a web server, give pip the wheels' addresses, so that nothing must be downloaded first.
// Where the site is read from a disk or printed, the command names the files.
document.addEventListener("DOMContentLoaded", () => {
  if (!location.protocol.startsWith("http")) return;
  for (const setup of document.querySelectorAll(".notebook-setup")) {
    const wheels = setup.querySelector(".wheels");
    const addresses = [...wheels.querySelectorAll("a")].map((link) => link.href);
    setup.querySelector("pre").textContent = `pip install ${addresses.join(" ")}`;
    wheels.remove();
  }
});
