"""The program's entry. It loads the command line only once an interrupt is safe."""

from lmmtool.cli.process import leaving_at_once, stopping_quietly


def main() -> None:
    with leaving_at_once(), stopping_quietly():
        from lmmtool.cli.main import main as run

        run()


if __name__ == "__main__":
    main()
